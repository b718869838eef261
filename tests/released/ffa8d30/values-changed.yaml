format: 1
schedulerName: batch
policy: vqs-bf
mode: enforce
sizeBy: dominant
levels: 5
stall: true
maxHold: 30m
nodePool: pool=batch
replicas: 3
admission: {enabled: true, gates: true, namespaces: [ci]}
image: {repository: example.com/snugfit, tag: "0.1.0"}
scheduler: {qps: 500}
