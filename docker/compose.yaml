# A master and two workers that share the folder VELIB_DATA as /data. See docs/deployment.md.
name: velib

x-velib: &velib
  image: velib
  build: {context: .., dockerfile: docker/Dockerfile}
  init: true
  volumes:
    - ${VELIB_DATA:?Set VELIB_DATA to the folder with the study}:/data
  networks: [cluster]

services:
  master:
    <<: *velib
    command: [spark-class, org.apache.spark.deploy.master.Master, --host, master]
  worker:
    <<: *velib
    command: >-
      spark-class org.apache.spark.deploy.worker.Worker
      --cores 2 --memory 4g --work-dir /tmp/spark-work spark://master:7077
    depends_on: [master]
    deploy: {replicas: 2}
  study:
    <<: *velib
    profiles: [run]
    entrypoint: [spark-submit, --master, "spark://master:7077", --executor-memory, 3g, /opt/velib/jobs/run_study.py]
    command: [study.yaml, --out, out]
    environment: [VELIB_KEY]
    depends_on: [worker]

networks:
  # Spark's ports have no authentication, so none is published and the cluster has no way out.
  cluster: {internal: true}
