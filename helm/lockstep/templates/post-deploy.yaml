{{- if include "lockstep.hasPostDeploy" . }}
{{- $name := include "lockstep.postDeployName" . }}
{{- $account := include "lockstep.postDeployAccount" . }}
{{- $labels := include "lockstep.labels" . | fromYaml }}
{{- $metadata := dict "name" $name "namespace" .Release.Namespace "labels" $labels }}
{{- if eq $account $name }}
apiVersion: v1
kind: ServiceAccount
metadata:
  {{- toYaml $metadata | nindent 2 }}
automountServiceAccountToken: false
{{- end }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  {{- toYaml $metadata | nindent 2 }}
rules:
  - apiGroups: [apps]
    resources: [deployments]
    resourceNames: {{ include "lockstep.deployments" . }}
    verbs: [get]
  {{- /* A Deployment's status does not count the pods that are terminating. */}}
  - apiGroups: [""]
    resources: [pods]
    verbs: [list]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  {{- toYaml $metadata | nindent 2 }}
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: Role
  name: {{ $name | quote }}
subjects:
  - kind: ServiceAccount
    name: {{ $account | quote }}
    namespace: {{ .Release.Namespace | quote }}
---
{{- /*
To Helm it is no hook, since Helm would wait for a hook's whole backfill. As an ordinary resource it also goes with its
release: a rollback or the next upgrade deletes it. A Job cannot be changed, so each revision's has a new name.
*/}}
{{- $spec := include "lockstep.postDeploySpec" . }}
{{- $suffix := printf "-post-%d-%s" (int .Release.Revision) (sha256sum $spec | trunc 8) }}
apiVersion: batch/v1
kind: Job
metadata:
  name: {{ print (include "lockstep.fit" (list (include "lockstep.fullname" .) (sub 63 (len $suffix)))) $suffix | quote }}
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- merge (dict "lockstep/phase" "post") .Values.job.labels $labels | toYaml | nindent 4 }}
  {{- $annotations := dict "argocd.argoproj.io/hook" "PostSync" "argocd.argoproj.io/hook-delete-policy" "BeforeHookCreation,HookSucceeded" }}
  {{- range $key, $value := .Values.postDeploy.annotations }}
  {{- if $value }}{{ $_ := set $annotations $key $value }}{{ else }}{{ $_ := unset $annotations $key }}{{ end }}
  {{- end }}
  {{- with $annotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  {{- $spec | nindent 2 }}
{{- end }}
