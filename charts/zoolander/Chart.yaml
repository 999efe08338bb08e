apiVersion: v2
name: zoolander
description: Makes ZooKeeper meet a strict tail-latency objective by racing independent duplicates
type: application
version: 0.1.0
appVersion: 0.1.0
kubeVersion: ">=1.30.0-0"
