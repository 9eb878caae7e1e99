import { isDeepStrictEqual } from 'node:util';
import { labelOf, type SchemaObject } from '../../../schema/schema';
import { usersOf } from '../compare/names';
import type { Change } from './change';
import { call, query, type Statement } from './code';
import { makesItsEnum } from './column-code';
import { addColumn, changeColumn } from './columns';
import { addValues, createEnum, dropEnum, isEnum, onlyGrows } from './enums';
import { planIndexes } from './index-plan';
import { planKeys } from './key-plan';
import { addForeignKey, addOther, dropConstraint } from './keys';
import { Retyping } from './retyping';
import { commentOnTable, createTable, inOrderOfKeys, isCheckOrTrigger } from './tables';

const isColumn = ({ column }: SchemaObject): unknown => column;
const isTable = ({ kind }: SchemaObject): boolean => kind === 'table';

/**
 * Lists the statements of a change, in an order in which each can run. The application keeps running meanwhile, so a
 * key or an index is dropped only once its replacement exists, and statements that destroy data come as late as
 * possible.
 */
export function plan(change: Change): Statement[] {
  const created = inOrderOfKeys(change.added(isTable), change.to);
  const dropped = inOrderOfKeys(change.removed(isTable), change.from);
  const retyping = new Retyping(change);
  const [indexes, keys] = [planIndexes(change, retyping), planKeys(change, retyping)];
  const laterKeys = new Set(created.circular);
  const newColumns = change.added(isColumn).sort((a, b) => a.column!.position - b.column!.position);

  return [
    ...createSchemas(created.tables, change),
    ...keys.first,
    ...dropped.circular.filter((key) => !retyping.drops(key)).map((key) => dropConstraint(key, change)),
    ...indexes.first,
    ...growEnums(change),
    ...retyping.statements(),
    ...newColumns.flatMap((column) => addColumn(column, change)),
    ...change.kept(isColumn).flatMap(([from, to]) => changeColumn(retyping.after(from), to, change)),
    ...indexes.adding,
    ...change.added((object) => isCheckOrTrigger(object, change)).map((object) => addOther(object, change)),
    ...created.tables.flatMap((table) => createTable(table, laterKeys, change)),
    ...[...laterKeys].flatMap((key) => addForeignKey(key, 'none', change)),
    ...change
      .kept(isTable)
      .flatMap(([from, to]) => ((from.comment ?? '') === (to.comment ?? '') ? [] : commentOnTable(to, change))),
    ...keys.adding,
    ...commentOnKeys(change, retyping),
    ...dropped.tables.toReversed().map(({ name }) => call('dropTable', change.tableCode(name))),
    ...indexes.last,
    ...change.removed(isColumn).map((column) => dropColumn(column, change)),
    ...change.removed(isEnum).map((type) => dropEnum(type, change)),
  ];
}

function createSchemas(tables: SchemaObject[], change: Change): Statement[] {
  // The snapshot has a schema's name as SQL, in quotes if it needs them, and `createSchema` takes it without them.
  const names = change
    .added(({ kind }) => kind === 'schema')
    .map(({ name }) => /^"(.*)"$/s.exec(name)?.[1]!.replaceAll('""', '"') ?? name);
  return names.filter((name) => tables.some(({ schema }) => schema === name)).map((name) => call('createSchema', name));
}

function growEnums(change: Change): Statement[] {
  const isMadeByColumn = (type: SchemaObject): boolean =>
    usersOf(type.name, change.to).some((column) => makesItsEnum(column, change));
  return [
    ...change.added(isEnum).flatMap((type) => (isMadeByColumn(type) ? [] : query(createEnum(type, change)))),
    ...change.kept(isEnum).flatMap(([from, to]) => (onlyGrows(from, to) ? addValues(from, to, change) : [])),
  ];
}

/**
 * On PostgreSQL an index or a constraint loses its comment when it is dropped and created again, so this sets it again.
 */
function commentOnKeys(change: Change, retyping: Retyping): Statement[] {
  const isMade = (object: SchemaObject): boolean => {
    const was = change.from.get(labelOf(object));
    return (
      !was ||
      retyping.drops(was) ||
      was.definition !== object.definition ||
      !isDeepStrictEqual(was.foreignKey, object.foreignKey)
    );
  };
  return [...change.to.values()]
    .filter((object) => ['index', 'constraint'].includes(object.kind) && object.comment && isMade(object))
    .map(({ kind, bare = '', parent, comment }) => {
      const what =
        kind === 'index'
          ? `INDEX ${change.qualified(bare, change.table(parent!))}`
          : `CONSTRAINT ${change.name(bare)} ON ${change.tableSql(parent!)}`;
      return query(`COMMENT ON ${what} IS ${change.text(comment!)}`);
    });
}

function dropColumn({ parent, bare }: SchemaObject, change: Change): Statement {
  const table = change.tableCode(parent!);
  // On MySQL, `removeColumn` would take the model's schema for a database, and look for the column's keys there.
  if (change.isPostgres || typeof table === 'string') return call('removeColumn', table, bare);
  return query(`${change.alter(parent!)} DROP ${change.name(bare!)}`);
}
