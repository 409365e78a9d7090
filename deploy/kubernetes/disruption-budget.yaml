apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: streamer
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow # Or a Kafka outage, which makes every pod unready, would block node drains.
  selector:
    matchLabels:
      app.kubernetes.io/name: streamer
