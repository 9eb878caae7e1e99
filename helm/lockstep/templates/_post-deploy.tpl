{{/* Only a release that applies migrations has a post phase. Under --reuse-values, an older chart's values have no postDeploy. */}}
{{- define "lockstep.hasPostDeploy" -}}
{{- $post := .Values.postDeploy | default dict -}}
{{- if and .Values.enabled $post.enabled -}}
{{- if not $post.deployments -}}
{{- fail "postDeploy.enabled needs postDeploy.deployments: the Deployments whose rollout the post-deploy migrations wait for." -}}
{{- end -}}
{{- if and .Values.migrations.existingConfigMap (not .Values.migrate.release) -}}
{{- fail "With migrations.existingConfigMap the image is the same in every release, so postDeploy needs migrate.release to tell them apart." -}}
{{- end -}}
{{- if and (eq .Values.migrate.command "up") (not .Values.migrate.dryRun) }}true{{ end -}}
{{- end -}}
{{- end -}}

{{/* Their names, as a list in JSON. */}}
{{- define "lockstep.deployments" -}}
{{- $names := list -}}
{{- range .Values.postDeploy.deployments }}{{ $names = append $names (tpl . $) }}{{ end -}}
{{- toJson $names -}}
{{- end -}}

{{- define "lockstep.postDeployName" -}}
{{- include "lockstep.fit" (list (include "lockstep.fullname" .) 58) }}-post
{{- end -}}

{{/* The first Job's account, if it has one, since the database may know that account by its name. */}}
{{- define "lockstep.postDeployAccount" -}}
{{- include "lockstep.serviceAccountName" . | default (include "lockstep.postDeployName" .) -}}
{{- end -}}

{{- define "lockstep.postDeploySpec" -}}
{{- $post := .Values.postDeploy -}}
{{- /* The first Job's time limit is not for a backfill, and the first Job has created the database and seeded it. */ -}}
{{- $migrate := omit .Values.migrate "timeout" "createDatabase" "seed" -}}
{{- $_ := set $migrate "phase" "post" -}}
{{- $_ := set $migrate "afterRollout" (include "lockstep.deployments" . | fromJsonArray | join ",") -}}
{{- $_ := set $migrate "rolloutTimeout" $post.rolloutTimeout -}}
{{- $_ := set $migrate "rolloutDelay" $post.delay -}}
{{- /* With `parallelism` and no `completions`, Helm 3 takes the Job for ready at once, even under --wait-for-jobs. */ -}}
parallelism: 1
backoffLimit: {{ include "lockstep.text" $post.backoffLimit | default 6 }}
{{- $job := dict "root" . "migrate" $migrate "account" (include "lockstep.postDeployAccount" .) "hasToken" true }}
{{- $_ := set $job "labels" (dict "lockstep/phase" "post") }}
{{- /* After a rollout that failed, a new pod could not tell the release that was rolled back to from one that has yet to go. */}}
{{- $_ := set $job "finalCodes" (list 7) }}
{{ include "lockstep.jobPods" $job }}
{{- end -}}
