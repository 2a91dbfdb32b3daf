from bootstream_service.cli import main

main()
