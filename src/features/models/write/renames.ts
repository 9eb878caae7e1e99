import { escapeRegExp } from '../../../base/regexp';
import { isMariadb } from '../../../dialects/mysql/version';
import { labelOf, type Schema, type SchemaObject } from '../../../schema/schema';
import { shownName, tableOf } from '../compare/names';
import { isIllegible } from '../compare/types';
import type { Change } from './change';
import { call, query, type Statement } from './code';
import { definitionOf, modifyColumn, usualEnumName } from './column-code';
import { update, withFacts } from './columns';
import { isEnum } from './enums';

/** A table, a column or one of its enum values as the migrations build it, and the models' name for it. */
export interface Rename {
  built: SchemaObject;
  value?: string;
  to: string;
}

/** One rename, as its statements for `up` and its statements for `down`. */
type Step = [Statement[], Statement[]];

/**
 * Renames enum values, then columns, then tables, so that each statement can use the old name of the column or the
 * table that it alters. `down` does the same in reverse.
 */
export function renameStatements(renames: Rename[], change: Change): { up: Statement[]; down: Statement[] } {
  // Tracks each column through the renames of its values, since on MySQL each statement repeats its whole definition.
  const latest = new Map<string, SchemaObject>();
  const now = (column: SchemaObject): SchemaObject => latest.get(labelOf(column)) ?? column;
  const ofValues = renames
    .filter(({ value }) => value !== undefined)
    .map(({ built, value = '', to }): Step => {
      const [was, is] = [now(built), withValueRenamed(now(built), value, to, change)];
      latest.set(labelOf(built), is);
      return [renameValue(was, is, value, to, change), renameValue(is, was, to, value, change)];
    });
  const others = renames.filter(({ value }) => value === undefined);
  const steps = [
    ...ofValues,
    ...others
      .filter(({ built }) => built.column)
      .map(({ built, to }) => both(built.bare!, to, (a, b) => renameColumn(now(built), a, b, change))),
    ...others
      .filter(({ built }) => !built.column)
      .map(({ built, to }) => both(built.bare!, to, (a, b) => renameTable(built, a, b, change))),
    ...enumRenames(others, change),
  ];
  return { up: steps.flatMap(([up]) => up), down: steps.toReversed().flatMap(([, down]) => down) };
}

function both(from: string, to: string, rename: (from: string, to: string) => Statement): Step {
  return [[rename(from, to)], [rename(to, from)]];
}

function withValueRenamed(column: SchemaObject, from: string, to: string, change: Change): SchemaObject {
  const { defaultSql } = column.column!;
  const values = column.values!.map((value) => (value === from ? to : value));
  return {
    ...withFacts(column, { defaultSql: defaultSql === change.text(from) ? change.text(to) : defaultSql }),
    values,
  };
}

function renameValue(was: SchemaObject, is: SchemaObject, from: string, to: string, change: Change): Statement[] {
  const type = change.from.get(`enum type ${was.column!.enumType}`);
  if (type) {
    return [
      query(`ALTER TYPE ${change.qualified(type.bare!, type)} RENAME VALUE ${change.text(from)} TO ${change.text(to)}`),
    ];
  }

  const modify = (as: SchemaObject): Statement => modifyColumn(was, as, change);
  change.cautions.add(`Renaming a value of ${was.parent}.${was.bare} rewrites its table, which blocks it meanwhile.`);
  // Under a case-insensitive collation, two values that differ only in case are the same, so the rows need no UPDATE.
  if (from.toLowerCase() === to.toLowerCase() && was.column!.collation?.endsWith('_ci')) return [modify(is)];
  return [
    modify({ ...was, values: [...was.values!, to] }),
    update(was, change.text(to), `= ${change.text(from)}`, change),
    modify(is),
  ];
}

/** On MySQL, `renameColumn` would lose the column's comment, counter and collation. */
function renameColumn(column: SchemaObject, from: string, to: string, change: Change): Statement {
  if (change.isPostgres) return call('renameColumn', change.tableCode(column.parent!), from, to);
  const alter = change.alter(column.parent!);
  const { check, declaredType } = column.column!;
  // MariaDB fails to RENAME a column that has a check of its own once a query has read the table under an alias, as
  // Sequelize's queries do. CHANGE is used then, and on version 5, which has no RENAME COLUMN.
  const hasOwnCheck = isMariadb(change.version) && (check ?? declaredType === 'json');
  const isRestated = change.version.startsWith('5.') || (hasOwnCheck && !isIllegible(column, 'mysql'));
  if (!isRestated) return query(`${alter} RENAME COLUMN ${change.name(from)} TO ${change.name(to)}`);
  const renamed = withFacts(column, { check: check?.replaceAll(change.name(column.bare!), () => change.name(to)) });
  return query(`${alter} CHANGE ${change.name(from)} ${change.name(to)} ${definitionOf(renamed, change)}`);
}

function renameTable(table: SchemaObject, from: string, to: string, change: Change): Statement {
  return table.schema
    ? query(`ALTER TABLE ${change.qualified(from, table)} RENAME TO ${change.name(to)}`)
    : call('renameTable', from, to);
}

/**
 * Sequelize finds a column's enum type by the name `enum_TABLE_COLUMN`, so the type is renamed with the table or the
 * column.
 */
function enumRenames(renames: Rename[], change: Change): Step[] {
  const newNameOf = (object: SchemaObject): string => renames.find(({ built }) => built === object)?.to ?? object.bare!;
  const types = [...change.from.values()].filter(isEnum);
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

/** Rewrites a line of the file of accepted differences with the new names, so that the difference stays accepted. */
export function renamedEntry(entry: string, renames: Rename[], built: Schema): string {
  const word = (name: string): RegExp => new RegExp(`(?<![\\w$])${escapeRegExp(name)}(?![\\w$])`, 'g');
  const [subject = '', rule = '', detail = ''] = /^(.*?)(: [a-z-]+)(.*)$/.exec(entry)?.slice(1) ?? [entry];
  const parts = { subject, detail };
  for (const { built: object, to } of renames
    .filter(({ value }) => value === undefined)
    .sort((a, b) => Number(!a.built.column) - Number(!b.built.column))) {
    const table = object.column ? tableOf(built, object) : object;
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
