# A KubeRay job that reproduces the paper:  kubectl apply --filename jobs/rayjob.yaml
# Set the image and the bucket. The secret `pmp-ray` holds AWS_ACCESS_KEY_ID and
# AWS_SECRET_ACCESS_KEY, and MLFLOW_TRACKING_URI if there is a server. Workers get it too, since
# they write their own results to the bucket.
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: pmp-ray
spec:
  entrypoint: python -m pmp_ray.sweep experiment=paper 'output=s3://my-bucket/paper?region=us-east-1'
  # A retry makes a new cluster, and the sweep resumes from the bucket.
  backoffLimit: 2
  shutdownAfterJobFinishes: true
  rayClusterSpec:
    rayVersion: "2.61.0"
    authOptions:
      mode: token
    headGroupSpec:
      rayStartParams:
        num-cpus: "0"
      template:
        spec:
          containers:
            - name: ray-head
              image: pmp-ray:0.3.0
              envFrom:
                - secretRef:
                    name: pmp-ray
              resources:
                limits: {cpu: "2", memory: 6Gi}
    workerGroupSpecs:
      - groupName: workers
        replicas: 4
        minReplicas: 4
        maxReplicas: 4
        rayStartParams: {}
        template:
          spec:
            containers:
              - name: ray-worker
                image: pmp-ray:0.3.0
                envFrom:
                  - secretRef:
                      name: pmp-ray
                resources:
                  limits: {cpu: "4", memory: 6Gi}
