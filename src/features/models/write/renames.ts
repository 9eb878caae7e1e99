import type { Schema, SchemaObject } from '../../../schema/schema';
import { partsOf, shownName } from '../compare/names';
import type { Change } from './change';
import { call, query, type Statement } from './code';
import { definitionOf, usualEnumName } from './column-code';

/** A table or a column that the migrations build, and the models' name for it. */
export interface Rename {
  built: SchemaObject;
  to: string;
}

/** Columns come first, while their tables still have the old names. `down` is the same the other way round. */
export function renameStatements(renames: Rename[], change: Change): { up: Statement[]; down: Statement[] } {
  const ofColumns = renames
    .filter(({ built }) => built.column)
    .map(({ built, to }) => both(built.bare!, to, (a, b) => renameColumn(built, a, b, change)));
  const ofTables = renames
    .filter(({ built }) => !built.column)
    .map(({ built, to }) => both(built.bare!, to, (a, b) => renameTable(built, a, b, change)));
  const all = [...ofColumns, ...ofTables, ...enumRenames(renames, change)];
  return { up: all.map(([up]) => up), down: all.map(([, down]) => down).reverse() };
}

function both(from: string, to: string, rename: (from: string, to: string) => Statement): [Statement, Statement] {
  return [rename(from, to), rename(to, from)];
}

/** On MySQL, `renameColumn` would lose the column's comment, counter and collation. */
function renameColumn(column: SchemaObject, from: string, to: string, change: Change): Statement {
  if (change.isPostgres) return call('renameColumn', change.tableCode(column.parent!), from, to);
  return query(
    `${change.alter(column.parent!)} CHANGE ${change.name(from)} ${change.name(to)} ${definitionOf(column, change)}`,
  );
}

function renameTable(table: SchemaObject, from: string, to: string, change: Change): Statement {
  return table.schema
    ? query(`ALTER TABLE ${change.qualified(from, table)} RENAME TO ${change.name(to)}`)
    : call('renameTable', from, to);
}

/** Sequelize finds a column's enum type by the names of its table and itself, so the type has to follow both. */
function enumRenames(renames: Rename[], change: Change): [Statement, Statement][] {
  const newNameOf = (object: SchemaObject): string => renames.find(({ built }) => built === object)?.to ?? object.bare!;
  const types = [...change.from.values()].filter(({ kind }) => kind === 'enum type');
  return [...change.from.values()].flatMap((column) => {
    const type = types.find(({ name }) => name === column.column?.enumType);
    const table = type && change.table(column.parent!);
    if (!table || type.bare !== usualEnumName(table, column.bare!)) return [];
    const name = usualEnumName({ ...table, bare: newNameOf(table) }, newNameOf(column));
    if (types.some(({ bare }) => bare === name)) return [];
    return [
      both(type.bare, name, (from, to) =>
        query(`ALTER TYPE ${change.qualified(from, type)} RENAME TO ${change.name(to)}`),
      ),
    ];
  });
}

/** An accepted difference stays accepted under the new names. */
export function renamedEntry(entry: string, renames: Rename[], built: Schema): string {
  const word = (name: string): RegExp => new RegExp(`(?<![\\w$])${name.replace(/[^\w]/g, '\\$&')}(?![\\w$])`, 'g');
  const [subject = '', rule = '', detail = ''] = /^(.*?)(: [a-z-]+)(.*)$/.exec(entry)?.slice(1) ?? [entry];
  const parts = { subject, detail };
  for (const { built: object, to } of renames.toSorted((a, b) => Number(!a.built.column) - Number(!b.built.column))) {
    const table = object.column
      ? [...built.values()].find((each) => partsOf(built, each.name).includes(object) && each.kind === 'table')!
      : object;
    const name = shownName(table);
    if (!object.column) {
      const newName = shownName({ ...table, bare: to });
      if (subject === name || subject.startsWith(`${name}.`)) {
        parts.subject = newName + parts.subject.slice(name.length);
      }
      if (detail === ` to ${name}`) parts.detail = ` to ${newName}`;
    } else if (subject === `${name}.${object.bare}`) parts.subject = `${name}.${to}`;
    else if (subject === name && !rule.includes('comment')) {
      parts.detail = parts.detail.replace(word(object.bare!), () => to);
    }
  }
  return parts.subject + rule + parts.detail;
}
