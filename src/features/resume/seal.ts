/**
 * On PostgreSQL every role may read the journal. A record has digests by which a guess at a statement's values could be
 * confirmed, so it is encrypted, with a key that only those who write the history can read.
 *
 * The key is the one row of a materialized view. Unlike a table's, such a view's rows are in no dump and no
 * publication, so a role that may not read it can still make a backup.
 */
import { createCipheriv, createDecipheriv, createHash, randomBytes } from 'node:crypto';
import { ignore } from '../../base/errors';
import { type Engine, RESUME_KEY } from '../../database/engine';

const SEALED = 'sealed:';
const [CIPHER, IV_BYTES, TAG_BYTES] = ['aes-256-gcm', 12, 16] as const;

/** A schema in which the key may be kept. */
interface Place {
  name: string;
  is_there: boolean;
  /** This role may read the key that is there, or else make one. */
  is_usable: boolean;
}

export const isSealed = (packed: string): boolean => packed.startsWith(SEALED);

/** Encrypts a record. Returns undefined if this role can neither read a key nor make one. */
export async function seal(packed: string, engine: Engine): Promise<string | undefined> {
  const places = await placesIn(engine);
  const place = places.find(({ is_there }) => is_there) ?? places[0];
  if (!place) return undefined;
  // A failure is ignored, since the runner of another history may be creating the same key at this moment.
  if (!place.is_there) await makeKey(place, engine).catch(ignore);
  const [key] = await readKeys(engine);
  if (!key) return undefined;
  const iv = randomBytes(IV_BYTES);
  const cipher = createCipheriv(CIPHER, key, iv);
  const body = Buffer.concat([cipher.update(packed, 'base64'), cipher.final()]);
  return SEALED + Buffer.concat([iv, cipher.getAuthTag(), body]).toString('base64');
}

/** Decrypts a record. Returns undefined if none of the keys that this role can read fits. */
export async function unseal(sealed: string, engine: Engine): Promise<string | undefined> {
  const bytes = Buffer.from(sealed.slice(SEALED.length), 'base64');
  for (const key of await readKeys(engine)) {
    try {
      const cipher = createDecipheriv(CIPHER, key, bytes.subarray(0, IV_BYTES));
      cipher.setAuthTag(bytes.subarray(IV_BYTES, IV_BYTES + TAG_BYTES));
      return Buffer.concat([cipher.update(bytes.subarray(IV_BYTES + TAG_BYTES)), cipher.final()]).toString('base64');
    } catch {
      // The record was encrypted with another key.
    }
  }
  return undefined;
}

/** The schemas in which this role can read or make the key. Lockstep's own schema is preferred to the history's. */
async function placesIn({ main, tables }: Engine): Promise<Place[]> {
  const places = await main.query<Place>(
    `SELECT pg_catalog.format('%I.${RESUME_KEY}', nspname) AS name, c.oid IS NOT NULL AS is_there,
            pg_catalog.has_schema_privilege(n.oid, 'USAGE') AND COALESCE(
              pg_catalog.has_table_privilege(c.oid, 'SELECT') AND relispopulated, pg_catalog.has_schema_privilege(n.oid, 'CREATE')) AS is_usable
       FROM pg_catalog.pg_namespace n LEFT JOIN pg_catalog.pg_class c ON relnamespace = n.oid AND relname = '${RESUME_KEY}'
      WHERE nspname IN ('lockstep', ${tables.literal(tables.schema!)}) ORDER BY nspname <> 'lockstep'`,
  );
  return places.filter(({ is_usable }) => is_usable);
}

async function readKeys(engine: Engine): Promise<Buffer[]> {
  const selects = (await placesIn(engine)).flatMap(({ name, is_there }) => (is_there ? `SELECT key FROM ${name}` : []));
  const rows = selects.length ? await engine.main.query<{ key: string }>(selects.join(' UNION ALL ')) : [];
  return rows.map(({ key }) => createHash('sha256').update(key).digest());
}

async function makeKey({ name }: Place, { main, tables, sessionDriver }: Engine): Promise<void> {
  const writers = await main.query<{ role: string }>(
    `SELECT DISTINCT grantee::regrole::text AS role
       FROM pg_catalog.pg_class, pg_catalog.aclexplode(COALESCE(relacl, pg_catalog.acldefault('r', relowner)))
      WHERE oid = pg_catalog.to_regclass(${tables.literal(tables.history)}) AND privilege_type = 'INSERT' AND grantee <> 0`,
  );
  await sessionDriver.writeMetadata([
    `CREATE MATERIALIZED VIEW ${name} AS SELECT pg_catalog.concat(pg_catalog.gen_random_uuid(), pg_catalog.gen_random_uuid()) AS key`,
    // Default privileges may have given it to everybody.
    `REVOKE ALL ON ${name} FROM PUBLIC`,
    ...writers.map(({ role }) => `GRANT SELECT ON ${name} TO ${role}`),
  ]);
}
