# From the repository's root: docker build --file deploy/Dockerfile --tag bootstream:0.2.0 .

FROM python:3.11-slim AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY core core
COPY consumers consumers
COPY service service
RUN python -m venv /opt/bootstream \
 && /opt/bootstream/bin/pip install --no-cache-dir --constraint constraints.txt '.[confluent]'

FROM python:3.11-slim
COPY --from=build /opt/bootstream /opt/bootstream
COPY deploy/bootstream.toml deploy/warm.py /etc/bootstream/
RUN useradd --uid 10001 --create-home bootstream \
 && install --directory --owner bootstream /var/cache/bootstream
ENV PATH=/opt/bootstream/bin:$PATH \
    BOOTSTREAM_CONFIG=/etc/bootstream/bootstream.toml \
    BOOTSTREAM_LOG_FORMAT=json \
    NUMBA_CACHE_DIR=/var/cache/bootstream
USER 10001
WORKDIR /home/bootstream
RUN ["python", "/etc/bootstream/warm.py", "/etc/bootstream/bootstream.toml"]
EXPOSE 8000
ENTRYPOINT ["bootstream"]
CMD ["run"]
