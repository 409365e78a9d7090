apiVersion: v1
kind: Service
metadata:
  name: streamer
  labels:
    app.kubernetes.io/name: streamer
spec:
  # Each pod has its own figures, and one that is restoring must be scraped too.
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: streamer
  ports:
    - {name: http, port: 8000, targetPort: http}
