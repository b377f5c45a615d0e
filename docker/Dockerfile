# From the repository's root: docker build --file docker/Dockerfile --tag velib .
FROM python:3.12-slim-bookworm

# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends openjdk-17-jre-headless procps \
    && rm -rf /var/lib/apt/lists/*

COPY pyproject.toml README.md /tmp/source/
COPY velib /tmp/source/velib
COPY jobs /tmp/source/jobs
COPY docker/install /tmp/source/docker/install
RUN /tmp/source/docker/install /opt/velib \
    && rm -rf /tmp/source \
    && useradd --create-home --uid 1000 velib

ENV PATH=/opt/velib/venv/bin:$PATH \
    SPARK_HOME=/opt/velib/spark \
    PYSPARK_PYTHON=/opt/velib/venv/bin/python \
    VELIB_DELTA_JARS=/opt/velib/delta
USER 1000
WORKDIR /data
CMD ["velib", "--help"]
