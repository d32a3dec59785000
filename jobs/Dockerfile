# The image for jobs/rayjob.yaml. From the top of the repository:
#   docker build --file jobs/Dockerfile --tag pmp-ray:0.3.0 .
FROM python:3.11-slim

# KubeRay's health probes call wget.
RUN apt-get update && apt-get install --yes --no-install-recommends wget \
    && rm -rf /var/lib/apt/lists/*
COPY pyproject.toml README.md /source/
COPY pmp_ray /source/pmp_ray
COPY conf /source/conf
COPY dashboards /source/dashboards
RUN pip install --no-cache-dir /source && useradd --create-home ray

USER ray
WORKDIR /home/ray
ENV RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=disabled
