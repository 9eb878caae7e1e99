import { LockTimeoutError } from '../../base/errors';
import type { Database } from '../../history/database';
import { type Detail, mysqlDetails, postgresDetails } from '../../schema/details';
import { mysqlCatalog } from '../../schema/mysql-catalog';
import { postgresCatalog } from '../../schema/postgres-catalog';
import { labelOf, type SchemaObject, schemaOf } from '../../schema/schema';

const OF_WHOLE_DATABASE = ['publication', 'server', 'event trigger'];

/** Where to look on PostgreSQL. */
export interface Scope {
  /** Names in these schemas are spelt without them. The first is the files' own. */
  path: string[];
  /** The other schemas are none of the files' business, as for a tenant. */
  isOneSchema: boolean;
}

/** It waits only briefly for a table's lock, since it holds the others' meanwhile, and a schema change could queue behind it. */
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
  // Lockstep makes these, or finds them there.
  const given = ['lockstep', 'public', tables.schema, path[0]].flatMap((name) => [
    `schema ${name}`,
    `schema "${name}"`,
  ]);
  return objects.filter(
    (object) => !given.includes(labelOf(object)) && !(isOneSchema && OF_WHOLE_DATABASE.includes(object.kind)),
  );
}

/** The same objects, with a change to every text that can have the name of their schema or database in it. */
export function respelt(objects: SchemaObject[], respell: (text: string) => string): SchemaObject[] {
  return objects.map((object) => ({
    ...object,
    definition: respell(object.definition),
    traits:
      object.traits &&
      Object.fromEntries(Object.entries(object.traits).map(([name, value]) => [name, respell(String(value))])),
  }));
}
