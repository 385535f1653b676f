# The cluster of cluster.yaml as a RayJob, for KubeRay 1.6 or later. docs/cluster.md has the steps.
# Replace IMAGE and ROLE_ARN. The node selectors and the role's annotation are those of EKS.
# Ray's autoscaler reads this file in a test; it has not been applied to a Kubernetes cluster.
apiVersion: v1
kind: ServiceAccount
metadata:
  name: beatssl
  annotations:
    eks.amazonaws.com/role-arn: ROLE_ARN # may read and write the bucket
---
# Only this job's pods, and the operator that asks for the job's status, can reach its pods.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: beatssl
spec:
  podSelector:
    matchLabels: {app: beatssl}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {app: beatssl}
    - from:
        - namespaceSelector: {}
          podSelector:
            matchLabels: {app.kubernetes.io/component: kuberay-operator}
      ports:
        - {port: 8265}
---
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: beatssl
spec:
  # Ray does not tell a job how far its cluster may grow: keep cluster.nodes as the groups below.
  entrypoint: >-
    beatssl run ray_jobs/full_plp.yaml
    cluster.nodes="[{cpus: 30, count: 8}, {cpus: 44, gpus: 4, count: 1}]"
  backoffLimit: 3 # each retry is a new cluster, on which the run resumes
  shutdownAfterJobFinishes: true
  ttlSecondsAfterFinished: 600
  submitterPodTemplate:
    metadata:
      labels: {app: beatssl}
    spec:
      restartPolicy: Never
      nodeSelector: {eks.amazonaws.com/capacityType: ON_DEMAND}
      containers:
        - name: submitter
          image: IMAGE
          securityContext: &unprivileged
            runAsNonRoot: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          resources:
            limits: {cpu: 500m, memory: 1Gi}
  rayClusterSpec:
    rayVersion: 2.61.0
    authOptions: {mode: token} # KubeRay makes a Secret, and hands it to every Ray container
    enableInTreeAutoscaling: true
    autoscalerOptions: {version: v2, idleTimeoutSeconds: 300}
    headGroupSpec:
      serviceType: ClusterIP
      rayStartParams: {num-cpus: "0", disable-usage-stats: "true"}
      template:
        metadata:
          labels: {app: beatssl}
        spec:
          serviceAccountName: beatssl
          restartPolicy: Never
          nodeSelector: {eks.amazonaws.com/capacityType: ON_DEMAND}
          containers:
            - name: ray
              image: IMAGE
              securityContext: *unprivileged
              resources:
                limits: {cpu: "6", memory: 48Gi}
    workerGroupSpecs:
      - groupName: cpu
        labels: {beatssl/node: cpu} # the feeders of GPU workers keep off these pods
        replicas: 0
        minReplicas: 0
        maxReplicas: 8
        rayStartParams: {}
        template:
          metadata:
            labels: {app: beatssl}
          spec:
            serviceAccountName: beatssl
            restartPolicy: Never
            nodeSelector: {eks.amazonaws.com/capacityType: SPOT}
            containers:
              - name: ray
                image: IMAGE
                securityContext: *unprivileged
                resources:
                  limits: {cpu: "30", memory: 110Gi}
      - groupName: gpu
        labels: {beatssl/node: gpu} # stages that use no GPU keep off these pods
        replicas: 0
        minReplicas: 0
        maxReplicas: 1
        rayStartParams: {}
        template:
          metadata:
            labels: {app: beatssl}
          spec:
            serviceAccountName: beatssl
            restartPolicy: Never
            tolerations:
              - {key: nvidia.com/gpu, operator: Exists, effect: NoSchedule}
            containers:
              - name: ray
                image: IMAGE
                securityContext: *unprivileged
                resources:
                  limits: {cpu: "44", memory: 160Gi, nvidia.com/gpu: "4"}
