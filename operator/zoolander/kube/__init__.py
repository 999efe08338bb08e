"""The control loop on Kubernetes: the CRD, the manifests and the operator."""
