# Stand-ins for the public images, from Debian's packages and Kafka's jars. deploy/stand-ins/build.sh builds them.

FROM localhost/stand-in-debian AS python
RUN apt-get update && apt-get install -y --no-install-recommends python3 python3-venv ca-certificates \
    && rm -rf /var/lib/apt/lists/*
ENV PIP_CERT=/etc/ssl/certs/ca-certificates.crt

FROM localhost/stand-in-debian AS prometheus
RUN apt-get update && apt-get install -y --no-install-recommends prometheus && rm -rf /var/lib/apt/lists/* \
    && install -d -o nobody /prometheus
USER nobody
ENTRYPOINT ["prometheus"]
CMD ["--config.file=/etc/prometheus/prometheus.yml", "--storage.tsdb.path=/prometheus"]

FROM localhost/stand-in-debian AS kafka
RUN apt-get update && apt-get install -y --no-install-recommends default-jre-headless && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 1000 appuser && install -d -o appuser /var/lib/kafka/data /opt/kafka/config
COPY libs /opt/kafka/libs
COPY kafka.sh /opt/kafka/
USER appuser
CMD ["sh", "/opt/kafka/kafka.sh"]
