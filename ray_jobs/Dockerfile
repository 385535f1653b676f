# The image of kuberay.yaml. From the top of the checkout:
#   docker build -f ray_jobs/Dockerfile -t IMAGE .
# It has not been built. torch's wheels bring CUDA; the node supplies the driver.
FROM python:3.11-slim
# KubeRay's health probes call wget.
RUN apt-get update && apt-get install -y --no-install-recommends wget \
    && rm -rf /var/lib/apt/lists/* && useradd --create-home --uid 1000 ray
COPY pyproject.toml constraints.txt README.md LICENSE /src/
COPY beatssl /src/beatssl
RUN pip install --no-cache-dir -c /src/constraints.txt /src
USER 1000
WORKDIR /home/ray
RUN beatssl install-spleeter
COPY ray_jobs ray_jobs
