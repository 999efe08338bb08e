apiVersion: v2
name: zoolander
description: Makes ZooKeeper and Cassandra meet a strict tail-latency objective
type: application
version: 0.1.0
appVersion: 0.1.0
kubeVersion: ">=1.30.0-0"
