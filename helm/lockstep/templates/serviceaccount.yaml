{{- if and .Values.enabled (or .Values.job.enabled (include "lockstep.hasPostDeploy" .)) (include "lockstep.createsServiceAccount" .) }}
apiVersion: v1
kind: ServiceAccount
metadata:
  name: {{ include "lockstep.serviceAccountName" . | quote }}
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "lockstep.labels" . | nindent 4 }}
  {{- /* A hook runs before any ordinary resource exists, so what it needs must be an earlier hook. */}}
  {{- $weight := get .Values.job.annotations "helm.sh/hook-weight" | default .Values.job.hookWeight | int }}
  {{- with include "lockstep.annotations" (list . (sub $weight 1) .Values.serviceAccount.annotations) }}
  annotations:
    {{- . | nindent 4 }}
  {{- end }}
automountServiceAccountToken: false
{{- end }}
