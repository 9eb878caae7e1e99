// The functions that a query may call in a shared transaction. None of them writes, waits for a lock, or can tell
// which transaction it is in. Most are here because Sequelize's own questions to the catalog call them.
const LISTED = new RegExp(
  `^(?:${[
    'count|min|max|sum|avg|bool_(?:and|or)|(?:array|string|jsonb?)_agg|row_number|unnest|generate_(?:series|subscripts)',
    'lower|upper|(?:char_|octet_)?length|[blr]trim|[lr]pad|left|right|concat(?:_ws)?|substr(?:ing)?|replace|translate',
    'regexp_replace|split_part|position|strpos|format|quote_(?:ident|literal)|md5|abs|round|floor|ceil|extract|timezone',
    'date_(?:trunc|part)|array_(?:to_string|length|position)|cardinality|num_(?:non)?nulls|(?:like|similar_to)_escape',
    'to_char|to_tsvector|setweight|to_jsonb?|jsonb?_(?:typeof|array_length|build_(?:object|array))',
    'gen_random_uuid|uuid_generate_v[14](?:mc)?|uuidv[47]|random|pg_sleep',
    'format_type|to_reg\\w+|pg_get_(?:\\w+def|expr|serial_sequence)|(?:obj|col)_description|pg_\\w+_is_visible',
    'current_(?:database|schemas?)|version|enum_range',
  ].join('|')})$`,
);
// These are volatile, but change nothing.
const ONLY_READ = /^(?:clock_timestamp|timeofday|currval|lastval|pg_\w+_size|pg_blocking_pids|pg_is_in_recovery)$/;
const CHANGES_SESSION = /^(?:setseed|pg_(?:try_)?advisory_(?:un)?lock\w*|dblink_connect\w*)$/;

/** Asks for the built-in functions that the server itself declares to change nothing. */
export const NON_VOLATILE_SQL = `SELECT pg_catalog.array_agg(name) AS names FROM (
  SELECT proname::text AS name FROM pg_catalog.pg_proc WHERE pronamespace = 'pg_catalog'::regnamespace
   GROUP BY proname HAVING pg_catalog.bool_and(provolatile <> 'v')) f`;

// Each takes a function's name as the statement spells it. A name in a schema other than pg_catalog is on no list.
export const isListed = (name: string): boolean => LISTED.test(name);
export const onlyReads = (name: string): boolean => ONLY_READ.test(name);
export const changesSession = (name: string): boolean => CHANGES_SESSION.test(name);
