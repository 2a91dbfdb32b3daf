global:
  scrape_interval: 30s
  evaluation_interval: 30s

rule_files:
  - alerts.yml

scrape_configs:
  # Every API process reports the same estimates, so one address is enough.
  - job_name: bootstream
    authorization:
      credentials_file: /run/secrets/read_token
    static_configs:
      - targets: ["api:8000"]

  # Each consumer reports only its own health, so all of them are scraped.
  - job_name: bootstream-consumers
    authorization:
      credentials_file: /run/secrets/read_token
    dns_sd_configs:
      - names: [consumer]
        type: A
        port: 8000
