// SQL for the `traits` of PostgreSQL's objects. Each fragment reads the object's row in the catalog (`c`, `t` or `p`).
// A trait whose value is NULL is left out.

const grantee = `CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END`;
const rights = (acl: string, owner: string, scope = "''"): string =>
  `SELECT privilege_type || ${scope} || ' for ' || ${grantee}, '' FROM aclexplode(${acl}) WHERE grantee <> ${owner}`;
const traits = (...lists: string[]): string =>
  `(SELECT json_object_agg(name, value) FROM (${lists.join(' UNION ALL ')}) trait (name, value) WHERE value IS NOT NULL)`;
const having = (condition: string): string => `CASE WHEN ${condition} THEN '' END`;

const ofRelation = traits(
  `VALUES ('owner', c.relowner::text), ('row security', concat(c.relrowsecurity, c.relforcerowsecurity)),
          ('replica identity', ${having("c.relreplident <> 'n'")}), ('full replica identity', ${having("c.relreplident = 'f'")}),
          ('rows', ${having('c.relispopulated')}), ('options', CASE c.relkind WHEN 'v' THEN concat(c.reloptions) END)`,
  `SELECT 'policies', COALESCE(string_agg(policy, ';' ORDER BY policy), '') FROM pg_policy,
          concat_ws(' ', polcmd, polpermissive, polroles::regrole[], pg_get_expr(polqual, polrelid), pg_get_expr(polwithcheck, polrelid)) AS policy
    WHERE polrelid = c.oid`,
  `SELECT 'parent ' || inhparent::regclass, '' FROM pg_inherits WHERE inhrelid = c.oid AND NOT c.relispartition`,
  rights('c.relacl', 'c.relowner'),
  `SELECT granted.* FROM pg_attribute, LATERAL (${rights('attacl', 'c.relowner', "' of ' || attname")}) granted
    WHERE attrelid = c.oid AND attacl IS NOT NULL AND NOT attisdropped`,
);
const ofType = traits(
  `VALUES ('default', ${having('t.typdefault IS NOT NULL')}), ('NOT NULL', ${having('t.typnotnull')})`,
  `SELECT 'check ' || conname, '' FROM pg_constraint WHERE contypid = t.oid AND contype = 'c'`,
  `SELECT 'field ' || attname, format_type(atttypid, NULL) FROM pg_attribute WHERE attrelid = t.typrelid AND NOT attisdropped`,
);
const ofRoutine = traits(
  `VALUES ('result', pg_get_function_result(p.oid)), ('options', concat(p.prosecdef, p.proisstrict, p.proconfig))`,
  rights("COALESCE(p.proacl, acldefault('f', p.proowner))", 'p.proowner'),
);

/** Selects the traits of every object, with the kind and the name by which `postgresCatalog` joins them to it. */
export const TRAITS = `
  SELECT r.kind, r.name, ${ofRelation} AS traits FROM relation r JOIN pg_class c USING (oid)
  UNION ALL
  SELECT 'type', t.oid::regtype::text, ${ofType} FROM pg_type t JOIN whole ON id = t.oid AND kind = 'type'
  UNION ALL
  SELECT 'function', p.oid::regprocedure::text, ${ofRoutine} FROM pg_proc p JOIN routine USING (oid)
  UNION ALL
  SELECT 'schema', quote_ident(n.nspname), ${traits(rights('nspacl', 'nspowner'))} FROM pg_namespace n JOIN space USING (oid)
  UNION ALL
  SELECT 'extension', quote_ident(extname), json_build_object('version', extversion, 'schema', extnamespace) FROM pg_extension`;
