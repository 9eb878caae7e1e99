import { LockTimeoutError } from '../../base/errors';
import type { Database } from '../../history/database';
import { type Detail, mysqlDetails, postgresDetails } from '../../schema/details';
import { mysqlCatalog } from '../../schema/mysql-catalog';
import { postgresCatalog } from '../../schema/postgres-catalog';
import { labelOf, type SchemaObject, schemaOf } from '../../schema/schema';

const OF_WHOLE_DATABASE = ['publication', 'server', 'event trigger'];

/** Where to look on PostgreSQL. */
export interface Scope {
  /** The search path. Objects in these schemas are named without a schema. The first is the migrations' own. */
  path: string[];
  /** Whether to read only the first schema of the path, as for a tenant. */
  isOneSchema: boolean;
}

/**
 * Reads a database's objects with their details. It waits at most a second for a table's lock, because it holds locks
 * on other tables meanwhile, and a schema change could queue behind those.
 */
export async function readObjects(database: Database, scope: Scope): Promise<SchemaObject[]> {
  const { engine } = database;
  try {
    if (engine.hasTransactionalDdl) return await postgresObjects(database, scope);
    await engine.main.query('SET lock_wait_timeout = 1');
    return withDetails(await mysqlCatalog(database), await mysqlDetails(engine));
  } catch (error) {
    if (!engine.isBusy(error)) throw error;
    throw new LockTimeoutError('Cannot read the schema, since another session has locked a table.', 'Run it again.');
  }
}

function withDetails(objects: SchemaObject[], details: Detail[]): SchemaObject[] {
  const schema = schemaOf(objects);
  for (const { trait, value, ...about } of details) {
    const object = schema.get(labelOf({ ...about, definition: '' }));
    if (object && value !== null) object.traits = { ...object.traits, [trait]: value };
  }
  return objects;
}

async function postgresObjects(database: Database, { path, isOneSchema }: Scope): Promise<SchemaObject[]> {
  const { engine } = database;
  const { main, tables } = engine;
  const schemas = path.map((name) => tables.identifier(name)).join();
  const only = isOneSchema ? path[0] : undefined;
  await main.query(
    `BEGIN READ ONLY; SET LOCAL lock_timeout = 1000; SET LOCAL timezone = 'UTC'; SET LOCAL search_path = ${schemas}`,
  );
  const objects = withDetails(await postgresCatalog(database, only), await postgresDetails(engine, only));
  await main.query('ROLLBACK');
  // These schemas are not compared, since they exist without a migration: Lockstep creates them or finds them there.
  const given = ['lockstep', 'public', tables.schema, path[0]].flatMap((name) => [
    `schema ${name}`,
    `schema "${name}"`,
  ]);
  return objects.filter(
    (object) => !given.includes(labelOf(object)) && !(isOneSchema && OF_WHOLE_DATABASE.includes(object.kind)),
  );
}

/** Copies the objects, with `respell` applied to each text that can contain the name of their schema or database. */
export function respelt(objects: SchemaObject[], respell: (text: string) => string): SchemaObject[] {
  return objects.map((object) => ({
    ...object,
    definition: respell(object.definition),
    traits:
      object.traits &&
      Object.fromEntries(Object.entries(object.traits).map(([name, value]) => [name, respell(String(value))])),
  }));
}
