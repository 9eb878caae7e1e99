import type { QueryInterface, Sequelize } from 'sequelize';
import type { Tables } from '../database/engine';
import type { SequelizeCopy } from '../migrations/sequelize-copy';
import { fieldOf } from '../base/errors';
import { OWN_TABLES } from '../sql/metadata-tables';
import { giveOldPromises } from './legacy-promises';
import { moderniseIndexOptions, noteDeparture } from './legacy-options';
import type { Run } from '../context/run';

type Method = (...args: unknown[]) => unknown;
type Methods = Record<string, Method>;

/** Makes the changes by which a migration's query interface differs from Sequelize 6's own. */
export function adaptQueryInterface(
  sequelize: Sequelize,
  copy: SequelizeCopy,
  run: Run,
  tables: Tables,
  file: { name: string; path: string },
): QueryInterface {
  const queryInterface = sequelize.getQueryInterface();

  around(queryInterface, 'addIndex', (addIndex, args) =>
    addIndex(...args.map((argument) => moderniseIndexOptions(argument, copy, run, file.name))),
  );

  around(queryInterface, 'addConstraint', (addConstraint, [table, fields, options]) => {
    // Sequelize 5 and older take the fields as a separate argument. A project on such a version always gets that form,
    // since it works with the project's own Sequelize.
    const isTaken = run.settings.legacyOptions === 'apply' || copy.olderVersion;
    if (!Array.isArray(fields) || !isTaken) return addConstraint(table, fields);
    if (!copy.olderVersion) noteDeparture(run, file.name);
    const message = `${file.name} gives addConstraint its fields apart, which is now addConstraint(table, { fields, … }). Applied as meant.`;
    run.log.warn('legacy-option', message, { migration: file.name });
    return addConstraint(table, { ...(options as object), fields });
  });

  // Migrations loop over these lists, so Lockstep's own tables and schema are left out of them.
  const without = (hidden: unknown[]) => async (list: Method, args: unknown[]) =>
    ((await list(...args)) as unknown[]).filter((name) => !hidden.includes(name));
  around(queryInterface, 'showAllTables', without(OWN_TABLES));
  if (tables.journal === 'lockstep.journal') around(queryInterface, 'showAllSchemas', without(['lockstep']));
  around(queryInterface, 'dropAllTables', (dropAllTables, [given]) => {
    const options = given as { skip?: string[] } | undefined;
    return dropAllTables({
      ...options,
      skip: [
        ...(options?.skip ?? []),
        tables.historyName,
        ...(tables.foldsNames ? [tables.historyName.toLowerCase()] : []),
      ],
    });
  });

  if (run.settings.schema) defaultToSchema(queryInterface.queryGenerator, run.settings.schema);
  if (copy.olderVersion) giveOldPromises(sequelize);

  // The query interface also gets the properties that files written for Umzug destructure, as in `up({ context })`. So
  // one argument serves every calling style, and none has to be guessed.
  const parts = { queryInterface, Sequelize: copy.Sequelize, DataTypes: fieldOf(copy.Sequelize, 'DataTypes') };
  // A file may use Umzug's `context` as the query interface, as the Sequelize, or as an object that has both.
  const context = new Proxy(queryInterface, {
    get: (target, key): unknown => {
      const value: unknown = Reflect.get(key in target ? target : sequelize, key);
      return key in target || typeof value !== 'function' ? value : value.bind(sequelize);
    },
  });
  for (const [key, value] of Object.entries({ context, ...parts, ...file })) {
    Object.defineProperty(queryInterface, key, { value, writable: true, configurable: true });
  }
  return queryInterface;
}

/**
 * Makes the query generator default to the run's schema. Some of its methods use "public" in spite of Sequelize's
 * `schema` option: the first two below always, and the rest in older versions of Sequelize 6.
 */
function defaultToSchema(generator: unknown, schema: string): void {
  const qualified = (table: unknown): unknown => (typeof table === 'string' ? { tableName: table, schema } : table);
  const isVisible = (alias: string): string =>
    `${alias}table_schema = (SELECT nspname FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace WHERE c.oid = to_regclass(quote_ident(${alias}table_name)))`;
  const wrappers: Record<string, (generate: Method, args: unknown[]) => unknown> = {
    tableExistsQuery: (generate, [table]) => generate(qualified(table)),
    showIndexesQuery: (generate, [table, ...rest]) => generate(qualified(table), ...rest),
    extractTableDetails: (extract, [table, options]) =>
      extract(table, { ...(options as object), schema: fieldOf(options, 'schema') || schema }),
    // The next four would otherwise match a table or an enum type of that name in any schema, even another tenant's.
    describeTableQuery: (generate, [table, given, ...rest]) =>
      (generate(table, given || schema, ...rest) as string)
        .replace('t.typname=c.udt_name', '$& AND t.typnamespace = quote_ident(c.udt_schema)::regnamespace')
        .replace('c.table_name=st.relname', '$& AND c.table_schema = st.schemaname'),
    getForeignKeysQuery: (generate, [table]) =>
      (generate(table) as string).replace(' LIMIT 1)', ' AND pg_table_is_visible(oid) LIMIT 1)'),
    getForeignKeyReferencesQuery: (generate, [table, database, given]) =>
      given
        ? generate(table, database, given)
        : `${generate(table, database) as string} AND ${isVisible('tc.')} AND kcu.table_schema = tc.table_schema AND ccu.constraint_schema = tc.table_schema`,
    showConstraintsQuery: (generate, [table, ...rest]) =>
      (generate(table, ...rest) as string).replace(/;$/, ` AND ${isVisible('')};`),
    showTablesQuery: (generate) => (generate() as string).replace("= 'public'", () => `= '${schema}'`),
  };
  for (const [method, wrapper] of Object.entries(wrappers)) {
    if (fieldOf(generator, method)) around(generator, method, wrapper);
  }
}

function around(object: unknown, method: string, wrapper: (original: Method, args: unknown[]) => unknown): void {
  const original = (object as Methods)[method]!.bind(object);
  (object as Methods)[method] = (...args) => wrapper(original, args);
}
