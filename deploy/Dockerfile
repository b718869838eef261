# The image for `snugfit serve` and `snugfit release`. From the top of the checkout:
#   docker build --file deploy/Dockerfile --tag snugfit:0.1.0 .
# Not 3.13, whose stricter TLS checks refuse the certificates of older EKS and GKE clusters.
FROM python:3.12-slim AS build
WORKDIR /src
COPY deploy/requirements.txt ./
RUN python -m venv --without-pip /opt/snugfit \
 && python -m pip --python /opt/snugfit install --no-cache-dir --requirement requirements.txt
COPY . ./
RUN python -m pip --python /opt/snugfit install --no-cache-dir --no-deps .

FROM python:3.12-slim
COPY --from=build /opt/snugfit /opt/snugfit
ENV PATH=/opt/snugfit/bin:$PATH PYTHONUNBUFFERED=1
USER 65532:65532
ENTRYPOINT ["snugfit"]
CMD ["--help"]
