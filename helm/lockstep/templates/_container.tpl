{{/*
The container of both the Job and the init container, for a dict of "root", "name", and what differs between the two:
"migrate", "database", "extraEnv", "extraEnvFrom" and "shards". It is called "nameIfMerged", if given, where a variable was set twice.
*/}}
{{- define "lockstep.container" -}}
{{- $values := .root.Values -}}
{{- include "lockstep.checkCommand" .root -}}
{{- $given := concat (include "lockstep.env" . | fromYamlArray) (include "lockstep.extraEnv" . | fromYamlArray) -}}
{{- $variables := include "lockstep.eachOnce" (deepCopy $given) | fromJsonArray -}}
- name: {{ ternary .name (.nameIfMerged | default .name) (deepEqual $variables $given) }}
  image: {{ include "lockstep.image" .root | quote }}
  imagePullPolicy: {{ $values.image.pullPolicy }}
  env:
    {{- range $variables }}
    - {{ toJson . }}
    {{- end }}
  {{- $mounts := list }}
  {{- range $name, $volume := include "lockstep.ownVolumes" .root | fromYaml }}
  {{- $mounts = append $mounts (dict "name" $volume.source.name "mountPath" $volume.path "readOnly" true) }}
  {{- end }}
  {{- $sources := list }}
  {{- range .extraEnvFrom }}{{ $sources = append $sources (include "lockstep.withNames" (list $.root .) | fromJson) }}{{ end }}
  {{- $optional := dict "envFrom" $sources "volumeMounts" (concat $mounts $values.extraVolumeMounts) }}
  {{- $optional = merge $optional (pick $values "command" "args" "workingDir" "resources" "securityContext") }}
  {{- range $key, $value := $optional }}
  {{- if $value }}
  {{- dict $key $value | toYaml | nindent 2 }}
  {{- end }}
  {{- end }}
  terminationMessagePolicy: FallbackToLogsOnError
{{- end -}}

{{- define "lockstep.mountedDir" -}}
{{- $dir := .Values.migrate.dir | default "migrations" -}}
{{- if hasPrefix "/" $dir }}{{ $dir }}{{ else }}{{ .Values.workingDir | default "/app" | trimSuffix "/" }}/{{ $dir }}{{ end -}}
{{- end -}}

{{/* Each with its "source" and "path". A CA's Secret may hold the CA's key too, so only the named keys are taken. */}}
{{- define "lockstep.ownVolumes" -}}
{{- $ssl := .Values.database.ssl -}}
{{- $items := list -}}
{{- range list (ternary "" $ssl.caKey (not (empty $ssl.existingConfigMap))) $ssl.certKey $ssl.keyKey | compact | uniq -}}
{{- $items = append $items (dict "key" . "path" .) -}}
{{- end -}}
{{- if and $ssl.existingSecret $items }}
1:
  path: /etc/lockstep/tls
  source: {{ dict "name" "lockstep-tls" "secret" (dict "secretName" (tpl $ssl.existingSecret .) "items" $items) | toJson }}
{{- end }}
{{- if $ssl.existingConfigMap }}
2:
  path: /etc/lockstep/ca
  source: {{ dict "name" "lockstep-ca" "configMap" (dict "name" (tpl $ssl.existingConfigMap .) "items" (list (dict "key" $ssl.caKey "path" $ssl.caKey))) | toJson }}
{{- end }}
{{- if .Values.migrations.existingConfigMap }}
3:
  path: {{ include "lockstep.mountedDir" . | toJson }}
  source: {{ dict "name" "lockstep-migrations" "configMap" (dict "name" (tpl .Values.migrations.existingConfigMap .)) | toJson }}
{{- end }}
{{- with dig "existingSecret" "" (.Values.tenants | default dict) }}
4:
  path: /etc/lockstep/tenants
  source: {{ dict "name" "lockstep-tenants" "secret" (dict "secretName" (tpl . $) "items" (list (dict "key" ($.Values.tenants.key | default "tenants") "path" "list"))) | toJson }}
{{- end }}
{{- end -}}

{{/* The volumes that the container mounts. It takes the parent chart's root, or this chart's. */}}
{{- define "lockstep.volumes" -}}
{{- $root := get (.Subcharts | default dict) "lockstep" | default . -}}
{{- $volumes := list -}}
{{- range include "lockstep.ownVolumes" $root | fromYaml }}{{ $volumes = append $volumes .source }}{{ end -}}
{{- if $root.Values.enabled }}{{ with concat $volumes $root.Values.extraVolumes }}{{ toYaml . }}{{ end }}{{ end -}}
{{- end -}}

{{/*
An item for the initContainers of the application's own pod. It takes the parent chart's root, or this chart's.
A release that undoes gets none: it would wait for, or apply again, the very migration that is being reverted.
*/}}
{{- define "lockstep.initContainer" -}}
{{- $root := get (.Subcharts | default dict) "lockstep" | default . -}}
{{- $values := $root.Values -}}
{{- $own := $values.initContainer -}}
{{- if $values.enabled }}{{ include "lockstep.checkCommand" $root }}{{ end -}}
{{- if and $values.enabled (ne $values.migrate.command "undo") -}}
{{- $migrate := omit $values.migrate "name" "undoRelease" "as" "check" "dryRun" -}}
{{- if ne $values.migrate.command "up" }}{{ $migrate = omit $migrate "to" }}{{ end -}}
{{- if and $values.migrate.dryRun (eq $own.command "up") }}{{ $_ := set $migrate "dryRun" true }}{{ end -}}
{{- $_ := set $migrate "command" $own.command -}}
{{- if eq $own.command "up" }}{{ $_ := set $migrate "initContainer" true }}{{ end -}}

{{- $database := deepCopy $values.database -}}
{{- $extraEnv := $values.extraEnv -}}
{{- $extraEnvFrom := $values.extraEnvFrom -}}
{{- if and $own.existingSecret (ne $own.existingSecret $database.existingSecret) -}}
{{- $_ := set $database "existingSecret" $own.existingSecret -}}
{{- $_ := set $database "triesUserKey" (not (empty $database.user)) -}}
{{- $_ := set $database "user" "" -}}
{{- $extraEnvFrom = list -}}
{{- $extraEnv = list -}}
{{- range $values.extraEnv -}}
{{- $isOwners := or (regexMatch "^(DATABASE_URL|(DB_|PG)(USER|PASSWORD))(_FILE)?$" .name) (hasKey (.valueFrom | default dict) "secretKeyRef") -}}
{{- if not $isOwners }}{{ $extraEnv = append $extraEnv . }}{{ end -}}
{{- end -}}
{{- end -}}
{{- with $own.user -}}
{{- $_ := set $database "user" . -}}
{{- $_ := set $database "userKey" "" -}}
{{- $others := list -}}
{{- range $extraEnv }}{{ if ne .name "DB_USER" }}{{ $others = append $others . }}{{ end }}{{ end -}}
{{- $extraEnv = $others -}}
{{- end -}}
{{- $container := dict "root" $root "name" "lockstep" "migrate" $migrate "database" $database -}}
{{- /*
A running Deployment may still list a variable twice. Helm 3 and `kubectl apply` patch that list by name, so in taking
one entry away they would delete both. A container with another name is replaced whole.
*/ -}}
{{- $_ := set $container "nameIfMerged" "lockstep-merged" -}}
{{- $_ := set $container "extraEnv" (concat $extraEnv ($own.extraEnv | default list)) -}}
{{- $_ := set $container "extraEnvFrom" (concat $extraEnvFrom ($own.extraEnvFrom | default list)) -}}
{{- include "lockstep.container" $container -}}
{{- end -}}
{{- end -}}
