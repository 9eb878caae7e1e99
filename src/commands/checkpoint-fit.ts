// Decides whether loading a checkpoint would give this database the same result as running the checkpoint's files.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { sha256 } from '../base/sha256';
import type { Settings } from '../config/settings';
import { type Engine, RESUME_KEY } from '../database/engine';
import { isMariadb } from '../dialects/mysql/version';
import type { Migration } from '../history/survey';
import type { Checkpoint } from '../migrations/checkpoint';
import { checksumOf } from '../migrations/text';
import { OWN_TABLES } from '../sql/metadata-tables';

export const CREATES_EXTENSION = /^CREATE EXTENSION .*;$/gm;

/** The properties of a database and of a run's settings on which a checkpoint's SQL depends. */
export type Surroundings = Pick<Checkpoint, 'dialect' | 'server' | 'schema' | 'collation' | 'settings'>;

function serverOf({ version, hasTransactionalDdl }: Engine): string {
  const product = hasTransactionalDdl ? 'PostgreSQL' : isMariadb(version) ? 'MariaDB' : 'MySQL';
  return `${product} ${/\d+/.exec(version)![0]}`;
}

/** On PostgreSQL: the schema in which a table lands if its file names none. */
export async function homeSchemaOf({ schema, tableSchema }: Settings, { main, tables }: Engine): Promise<string> {
  if (schema ?? !tableSchema) return schema ?? tables.schema!;
  return String((await main.query('SELECT current_schema::text AS name'))[0]!.name);
}

export async function surroundingsOf(settings: Settings, engine: Engine): Promise<Surroundings> {
  const { dialect } = settings.target;
  const { define, schema, searchPath, quoteIdentifiers, timezone } = settings.sequelizeOptions;
  const place = settings.isTenantSchema ? {} : { schema, searchPath };
  const options = { define: { ...(define as object) }, ...place, quoteIdentifiers, timezone };
  const known = {
    dialect,
    server: serverOf(engine),
    settings: sha256(JSON.stringify([settings.legacyOptions, options])),
  };
  if (dialect === 'postgres') return { ...known, schema: await homeSchemaOf(settings, engine) };
  return { ...known, collation: String((await engine.main.query('SELECT @@collation_database AS name'))[0]!.name) };
}

/**
 * Says why the checkpoint does not match the folder, or returns undefined if it does.
 * @param migrations are all the migrations that have a file, in the order of their names.
 */
export function whyStale({ files, sql, checksum }: Checkpoint, migrations: Migration[]): string | undefined {
  if (sha256(sql) !== checksum) return 'its text has changed';
  for (const [at, { name, checksum }] of files.entries()) {
    const here = migrations[at]?.file;
    if (!here || here.name > name) return `${name} is no longer here`;
    if (here.name < name) return `${here.name} is new among its files`;
    if (here.checksum !== checksum) return `${name} has changed`;
  }
  return undefined;
}

/** Says why the checkpoint cannot be loaded into this database at all, or returns undefined if it can. */
export async function whyUnfit(
  checkpoint: Checkpoint,
  here: Surroundings,
  settings: Settings,
  engine: Engine,
): Promise<string | undefined> {
  if (checkpoint.dialect !== here.dialect) return `it was made on ${checkpoint.server}`;
  if (await hasTables(here, engine)) return 'the database has tables';
  if (here.schema === checkpoint.schema && !settings.isTenantSchema) return undefined;
  if (!checkpoint.isPortable) {
    return `it serves only the schema ${checkpoint.schema}, which its files name or depend on`;
  }
  // The checkpoint creates its extensions in `public`. In another schema, its files would do the same only for a tenant
  // whose shared schema is `public`.
  const sharesPublic = settings.isTenantSchema && settings.sharedSchema === 'public';
  return !sharesPublic && checkpoint.sql.match(CREATES_EXTENSION)
    ? 'its extensions would be in another schema'
    : undefined;
}

/**
 * Says why running the files might build something other than the checkpoint holds, or returns undefined. Such a doubt
 * is a reason to run the files instead, so it is ignored once they have been pruned.
 */
export function whyInDoubt(checkpoint: Checkpoint, here: Surroundings, { dir }: Settings): string | undefined {
  const [[madeOn, madeMajor], [product, major]] = [checkpoint.server.split(' '), here.server.split(' ')];
  if (madeOn !== product || Number(madeMajor) > Number(major)) return `it was made on ${checkpoint.server}`;
  if (checkpoint.collation !== here.collation) return `it was made for the collation ${checkpoint.collation}`;
  if (checkpoint.settings !== here.settings) {
    return 'it was made with another MIGRATE_LEGACY_OPTIONS, or with other options in the config file';
  }
  const changed = checkpoint.helpers.find(
    ({ name, checksum }) => !existsSync(join(dir, name)) || checksumOf(join(dir, name)) !== checksum,
  );
  return changed && `${changed.name}, which its files use, has changed`;
}

async function hasTables({ schema }: Surroundings, { main, tables }: Engine): Promise<boolean> {
  if (schema === undefined) return (await tables.lookAround()).tables.length > 0;
  const ours = [tables.historyName, RESUME_KEY, ...OWN_TABLES].map((name) => tables.literal(name)).join();
  const rows = await main.query(
    `SELECT FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = relnamespace
      WHERE nspname = ${tables.literal(schema)} AND relkind IN ('r', 'p') AND relname NOT IN (${ours})
        AND NOT EXISTS (SELECT FROM pg_catalog.pg_depend WHERE objid = c.oid AND deptype = 'e') LIMIT 1`,
  );
  return rows.length > 0;
}
