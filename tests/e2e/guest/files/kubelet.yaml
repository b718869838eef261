apiVersion: kubelet.config.k8s.io/v1beta1
kind: KubeletConfiguration
enableServer: false
makeIPTablesUtilChains: false
resolvConf: ""
runtimeRequestTimeout: 10m
