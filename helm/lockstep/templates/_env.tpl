{{/* For the dict of "lockstep.container". */}}
{{- define "lockstep.env" -}}
{{- $database := .database -}}
{{- $ssl := $database.ssl -}}
{{- $plain := dict "DB_SSL_MODE" $ssl.mode -}}
{{- range $key, $value := .migrate -}}
{{- $name := printf "%s%s" (ternary "" "MIGRATE_" (hasPrefix "log" $key)) (snakecase $key | upper) -}}
{{- $isName := has $key (list "to" "name" "undoRelease") -}}
{{- $isOff := and (has $key (list "dryRun" "check" "createDatabase" "resume" "seed" "seeders")) (not $value) -}}
{{- if $isName }}{{ $_ := set $plain $name (include "lockstep.exactText" (list (print "migrate." $key) $value)) }}
{{- else if not $isOff }}{{ $_ := set $plain $name $value }}{{ end -}}
{{- end -}}
{{- range $name, $value := include "lockstep.tenantVariables" .root | fromJson }}{{ $_ := set $plain $name $value }}{{ end -}}
{{- $_ := set $plain "MIGRATE_RELEASE" (include "lockstep.release" .root) -}}
{{- if eq .migrate.command "up" }}{{ $_ := set $plain "MIGRATE_PHASE" (.migrate.phase | default "pre") }}{{ end -}}
{{- if .root.Values.migrations.existingConfigMap }}{{ $_ := set $plain "MIGRATE_DIR" (include "lockstep.mountedDir" .root) }}{{ end -}}
{{- range list "dialect" "host" "port" "name" "user" "schema" "pooler" }}{{ $_ := set $plain (print "DB_" (upper .)) (get $database .) }}{{ end -}}

{{- if ne .migrate.command "up" }}{{ $_ := set $plain "MIGRATE_ENFORCE_COMMAND" true }}{{ end -}}
{{- if has .migrate.command (list "up" "seed" "undo") -}}
{{- with include "lockstep.heap" .root }}{{ $_ := set $plain "NODE_OPTIONS" (print "--max-old-space-size=" .) }}{{ end -}}
{{- end -}}

{{- if $ssl.existingSecret -}}
{{- range $name, $key := dict "CA" $ssl.caKey "CERT" $ssl.certKey "KEY" $ssl.keyKey -}}
{{- if $key }}{{ $_ := set $plain (printf "DB_SSL_%s_FILE" $name) (print "/etc/lockstep/tls/" $key) }}{{ end -}}
{{- end -}}
{{- end -}}
{{- if $ssl.existingConfigMap }}{{ $_ := set $plain "DB_SSL_CA_FILE" (print "/etc/lockstep/ca/" $ssl.caKey) }}{{ end -}}
{{- if and $plain.DB_SSL_CA_FILE (not $ssl.mode) }}{{ $_ := set $plain "DB_SSL_MODE" "verify-full" }}{{ end -}}
{{- $hasOtherSource := or (not (empty .extraEnvFrom)) (not (empty (dig "existingSecret" "" (.root.Values.tenants | default dict)))) -}}
{{- range .extraEnv -}}
{{- $hasOtherSource = or $hasOtherSource (has .name (list "DATABASE_URL" "DATABASE_URL_FILE" "DB_HOST")) -}}
{{- /*
"lockstep.eachOnce" settles most repeats, but two are settled here. It would keep the chart's value beside an optional
key, and it would point $(NODE_OPTIONS) at the chart's heap setting, where the user means that of extraEnvFrom.
*/ -}}
{{- if or (eq .name "NODE_OPTIONS") (include "lockstep.isOptional" .) }}{{ $_ := unset $plain .name }}{{ end -}}
{{- end -}}

{{- $keys := dict -}}
{{- range list "host" "port" "name" "user" "password" -}}
{{- $name := print "DB_" (upper .) -}}
{{- with get $database (print . "Key") }}{{ $_ := set $keys $name . }}{{ $_ := unset $plain $name }}{{ end -}}
{{- end -}}
{{- if not (or $database.host $database.hostKey) -}}
{{- if and $database.urlKey (or $database.existingSecret (not $hasOtherSource)) }}{{ $_ := set $keys "DATABASE_URL" $database.urlKey }}{{ end -}}
{{- else if not (and $database.dialect (or $database.name $database.nameKey)) -}}
{{- fail "With a host in place of a URL, also set database.dialect, and database.name or database.nameKey." -}}
{{- end -}}
{{- if and $keys (not $database.existingSecret) -}}
{{- fail "Set database.existingSecret to a Secret that holds the database's URL under the key DATABASE_URL, or give extraEnvFrom." -}}
{{- end -}}

{{- $triesUser := and $database.triesUserKey (not (or $database.user $database.userKey)) -}}
{{- if $triesUser }}{{ $_ := set $keys "DB_USER" "username" }}{{ end -}}

{{- with .shards }}
- name: JOB_COMPLETION_INDEX
  valueFrom:
    fieldRef:
      fieldPath: metadata.annotations['batch.kubernetes.io/job-completion-index']
- name: MIGRATE_SHARD
  value: $(JOB_COMPLETION_INDEX)/{{ . }}
{{- end }}
{{- range $name, $key := $keys }}
- name: {{ $name }}
  valueFrom:
    secretKeyRef:
      name: {{ tpl $database.existingSecret $.root | quote }}
      key: {{ $key | quote }}
      {{- if and $triesUser (eq $name "DB_USER") }}
      optional: true
      {{- end }}
{{- end }}
{{- range $name, $value := $plain }}
{{- with include "lockstep.text" $value }}
{{- /* Kubernetes expands $(NAME) in a value, and reads $$ as $. */}}
- name: {{ $name }}
  value: {{ replace "$" "$$" . | toJson }}
{{- end }}
{{- end }}
{{- end -}}

{{- define "lockstep.extraEnv" -}}
{{- range .extraEnv -}}
{{- $variable := deepCopy . -}}
{{- $value := ternary (toJson .value) (include "lockstep.text" .value) (kindIs "float64" .value) -}}
{{- if regexMatch "\\{\\{[^}]*(\\.(Release|Values|Chart)\\b|include )" $value }}{{ $value = tpl $value $.root }}{{ end -}}
{{- if hasKey . "value" }}{{ $_ := set $variable "value" $value }}{{ end -}}
{{- with .valueFrom }}{{ $_ := set $variable "valueFrom" (include "lockstep.withNames" (list $.root .) | fromJson) }}{{ end -}}
{{- if regexMatch "^MIGRATE_(COMMAND|TO|NAME|STEP|ALL|LAST_RUN|UNDO_RELEASE|PHASE|SHARD|SHUTDOWN_(GRACE|LIMIT))$" .name -}}
{{- fail (printf "extraEnv may not set %s. Use the values under migrate, which the chart can check." .name) -}}
{{- end -}}
{{- $isPassword := and (regexMatch "^(DB_|PG)PASSWORD$" .name) (regexMatch "^[^$]" $value) -}}
{{- if or $isPassword (regexMatch "://[^/:@]*:[^$/@][^@]*@|[?&]password=[^$]" $value) -}}
{{- fail (printf "extraEnv would put the password of %s in the pod spec. Use database.existingSecret, or valueFrom." .name) -}}
{{- end }}
- {{ toJson $variable }}
{{- end -}}
{{- end -}}

{{/* For (list ROOT SOURCE), as JSON: a valueFrom or an item of envFrom, with the name that it refers to rendered. */}}
{{- define "lockstep.withNames" -}}
{{- $source := deepCopy (index . 1) -}}
{{- range $reference := $source -}}
{{- if and (kindIs "map" $reference) $reference.name }}{{ $_ := set $reference "name" (tpl (toString $reference.name) (index $ 0)) }}{{ end -}}
{{- end -}}
{{- toJson $source -}}
{{- end -}}

{{/* In MiB, or nothing without a limit. */}}
{{- define "lockstep.heap" -}}
{{- $limit := include "lockstep.text" (dig "limits" "memory" "" (.Values.resources | default dict)) -}}
{{- $units := dict "" 1 "k" 1e3 "M" 1e6 "G" 1e9 "T" 1e12 "Ki" 1024 "Mi" 1048576 "Gi" 1073741824 "Ti" 1099511627776 -}}
{{- $unit := get $units (regexReplaceAll "^[0-9.]+" $limit "") -}}
{{- if and $limit $unit .Values.heapPercent -}}
{{- divf (mulf (regexFind "^[0-9.]+" $limit) $unit .Values.heapPercent) 104857600 | floor | int -}}
{{- end -}}
{{- end -}}
