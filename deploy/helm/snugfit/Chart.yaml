apiVersion: v2
name: snugfit
description: A second kube-scheduler whose extender chooses which waiting pod gets which node
type: application
version: 0.3.0
appVersion: 0.3.0
# kube-scheduler serves /readyz from 1.31. The "-0" admits vendors' suffixes.
kubeVersion: ">=1.31.0-0"
