import { isRequired, type SchemaObject } from '../../../schema/schema';
import { columnsOf, partsOf, shownName } from '../compare/names';
import { defaultOf, defaultSqlOf, type Family, familyOf, fitOf, typeOf } from '../compare/types';
import { type Change, type Fill, fittingName, type Wanted } from './change';
import { call, noted, query, type Statement } from './code';
import { attributeOf, canInlineComment, definitionOf, typeSqlOf, valueCodeOf } from './column-code';
import { conversionOf } from './conversions';

/** For a required column that `down` brings back. Its own values went when it was dropped. */
const BLANKS: Partial<Record<Family, string>> = {
  ...{ text: '', binary: '', integer: '0', decimal: '0', float: '0', boolean: 'false', json: '{}', array: '{}' },
  ...{
    timestamp: '1970-01-02 00:00:00',
    date: '1970-01-02',
    time: '00:00:00',
    uuid: '00000000-0000-0000-0000-000000000000',
  },
};

const subjectOf = (column: SchemaObject, change: Change): string =>
  `${shownName(change.table(column.parent!))}.${column.bare}`;
const alterColumn = (column: SchemaObject, change: Change, what: string): Statement =>
  query(`${change.alter(column.parent!)} ALTER COLUMN ${change.name(column.bare!)} ${what}`);
const withFacts = (object: Wanted, facts: Partial<SchemaObject['column']>): Wanted => ({
  ...object,
  column: { ...object.column!, ...facts },
});

function fillSqlOf(fill: Exclude<Fill, { kind: 'nothing' }>, column: SchemaObject, change: Change): string {
  if (fill.kind === 'sql') return fill.sql;
  if (fill.kind === 'now') {
    return `CURRENT_TIMESTAMP${change.isPostgres ? '' : (/\(\d\)/.exec(typeOf(column))?.[0] ?? '')}`;
  }
  return familyOf(typeOf(column)) === 'boolean' && /^(?:true|false)$/.test(fill.text)
    ? fill.text
    : change.text(fill.text);
}

function blankOf(column: SchemaObject): Fill {
  const text = typeOf(column) === 'enum' ? column.values![0] : BLANKS[familyOf(typeOf(column))];
  return text === undefined ? { kind: 'nothing' } : { kind: 'text', text };
}

export function commentOn(column: SchemaObject, change: Change): Statement {
  const text = column.comment ? change.text(column.comment) : 'NULL';
  return query(`COMMENT ON COLUMN ${change.tableSql(column.parent!)}.${change.name(column.bare!)} IS ${text}`);
}

export function addColumn(column: Wanted, change: Change): Statement[] {
  const add = (as: Wanted, more: object = {}): Statement[] => [
    call('addColumn', change.tableCode(column.parent!), column.bare, { ...attributeOf(as, change), ...more }),
    ...(change.isPostgres && !canInlineComment(column) ? [commentOn(column, change)] : []),
  ];
  const needsValue =
    isRequired(column) || (typeOf(column) === 'enum' && !column.column!.isNullable && !column.column!.hasDefault);
  const fill = needsValue ? (column.fill ?? blankOf(column)) : undefined;
  if (!fill || fill.kind === 'nothing') return add(column);

  const sql = fillSqlOf(fill, column, change);
  const takesDefault = change.isPostgres || !/(?:text|blob|json)$/.test(typeOf(column));
  const withDefault = (): Statement[] => add(column, { defaultValue: valueCodeOf(sql, column, change) });
  if (fill.kind === 'now') return withDefault();
  if (column.fill) {
    change.cautions.add(
      `${subjectOf(column, change)} is required, so code that does not set it can no longer insert. A default in the model avoids that.`,
    );
  }
  const isKey = (part: SchemaObject): boolean => part.index?.role !== 'plain' && columnsOf(part).includes(column.bare!);
  const risk = partsOf(change.to, column.parent!).some(isKey)
    ? ' Its key will refuse that, so fill it by hand if the table has rows.'
    : '';
  const note = column.fill
    ? 'The rows that exist get this value.'
    : `Its values are gone, so the rows get a blank one.${risk}`;
  // A default fills the rows without writing any of them, but only a constant one does.
  if (fill.kind === 'text' && takesDefault) {
    return noted(note, [...withDefault(), alterColumn(column, change, 'DROP DEFAULT')]);
  }
  const optional = withFacts(column, { isNullable: true });
  return [...add(optional), ...changeColumn(optional, { ...column, fill }, change)];
}

export function isRetyped(from: SchemaObject, to: SchemaObject, change: Change): boolean {
  // On PostgreSQL an enum's values belong to its type.
  return typeSqlOf(from, change) !== typeSqlOf(to, change);
}

/** Changes only what differs. `changeColumn` would also reset all that it is not told again. */
export function changeColumn(from: SchemaObject, to: Wanted, change: Change): Statement[] {
  const subject = subjectOf(to, change);
  const becomesRequired = from.column!.isNullable && !to.column!.isNullable;
  const name = change.name(to.bare!);
  const filling =
    becomesRequired && to.fill && to.fill.kind !== 'nothing'
      ? [
          query(
            `UPDATE ${change.tableSql(to.parent!)} SET ${name} = ${fillSqlOf(to.fill, to, change)} WHERE ${name} IS NULL`,
          ),
        ]
      : [];
  if (becomesRequired && !to.fill) {
    change.cautions.add(
      `${subject} becomes required, which fails if a row has NULL there. --fill gives such rows a value.`,
    );
  }
  if (filling.length) change.cautions.add(`Filling ${subject} is one UPDATE, which holds those rows until it is done.`);
  if (typeOf(from) !== typeOf(to) && !isOnlyLonger(from, to, change)) {
    change.cautions.add(
      `The new type of ${subject} rewrites its table, which blocks it meanwhile. A value that does not fit is rounded, or fails the migration.`,
    );
  }
  return change.isPostgres ? changeOnPostgres(from, to, filling, change) : changeOnMysql(from, to, filling, change);
}

function isOnlyLonger(from: SchemaObject, to: SchemaObject, change: Change): boolean {
  const isVarying = (column: SchemaObject): boolean =>
    (change.isPostgres ? /^(?:character varying|text)/ : /^varchar/).test(typeOf(column));
  return isVarying(from) && isVarying(to) && fitOf(typeOf(from), typeOf(to), change.dialect) === 'holds';
}

function setDefault(to: SchemaObject, change: Change): Statement {
  const sql = defaultSqlOf(to);
  return alterColumn(to, change, sql === undefined ? 'DROP DEFAULT' : `SET DEFAULT ${sql}`);
}

function changeOnMysql(from: SchemaObject, to: Wanted, filling: Statement[], change: Change): Statement[] {
  const modify = (as: SchemaObject): Statement =>
    query(`${change.alter(to.parent!)} MODIFY ${change.name(to.bare!)} ${definitionOf(as, change)}`);
  const apartFromDefault = (column: SchemaObject): string =>
    definitionOf(withFacts(column, { defaultSql: null }), change);
  // The value has to fit the column before it can be filled in.
  if (filling.length && isRetyped(from, to, change)) {
    return [modify(withFacts(to, { isNullable: true })), ...filling, modify(to)];
  }
  if (apartFromDefault(from) !== apartFromDefault(to)) return [...filling, modify(to)];
  if (defaultOf(from, 'mysql') === defaultOf(to, 'mysql')) return [];
  // After DROP DEFAULT, MySQL would refuse an insert that leaves out even a column that may be NULL.
  return [/^['\d-]/.test(to.column!.defaultSql ?? '') ? setDefault(to, change) : modify(to)];
}

function changeOnPostgres(from: SchemaObject, to: Wanted, filling: Statement[], change: Change): Statement[] {
  const statements: Statement[] = [];
  if (isRetyped(from, to, change)) statements.push(...retype(from, to, change));
  else if (defaultOf(from, 'postgres') !== defaultOf(to, 'postgres')) statements.push(setDefault(to, change));
  if (!from.column!.isNullable && to.column!.isNullable) statements.push(alterColumn(to, change, 'DROP NOT NULL'));
  if (from.column!.isNullable && !to.column!.isNullable) statements.push(...filling, ...setNotNull(to, change));
  if ((from.comment ?? null) !== (to.comment ?? null)) statements.push(commentOn(to, change));
  return statements;
}

/** One statement, so that the column is never without its default. */
export function retype(from: SchemaObject, to: SchemaObject, change: Change): Statement[] {
  const [name, type, defaultSql] = [change.name(to.bare!), typeSqlOf(to, change), defaultSqlOf(to)];
  const { declaredType, counter, defaultExpression } = to.column!;
  const using = {
    'by itself': '',
    'through text': ` USING ${name}::text${declaredType.endsWith('[]') ? '[]' : ''}::${declaredType}`,
    'by a cast': ` USING ${name}::integer${declaredType === 'boolean' ? '::boolean' : ''}`,
  }[conversionOf(from, to) ?? 'through text'];
  const clauses = [
    ...(from.column!.defaultSql ? ['DROP DEFAULT'] : []),
    `TYPE ${type}${using}`,
    ...(defaultSql === undefined ? [] : [`SET DEFAULT ${defaultSql}`]),
  ];
  const sequence = counter === 'serial' ? sequenceIn(defaultExpression) : undefined;
  return [
    query(`${change.alter(to.parent!)} ${clauses.map((clause) => `ALTER COLUMN ${name} ${clause}`).join(', ')}`),
    ...(sequence ? [query(`ALTER SEQUENCE ${sequence} AS ${type}`)] : []),
  ];
}

/** Its name as SQL, from the default of a serial column. */
export function sequenceIn(defaultExpression: string | null | undefined): string | undefined {
  return /^nextval\('(.*)'::regclass\)$/.exec(defaultExpression ?? '')?.[1]!.replaceAll("''", "'");
}

function setNotNull(column: SchemaObject, change: Change): Statement[] {
  const alter = change.alter(column.parent!);
  const check = change.name(fittingName(`${change.table(column.parent!).bare}_${column.bare}`, '_is_set'));
  return noted('With a check that is known to hold, SET NOT NULL need not read the table under its lock.', [
    query(`${alter} ADD CONSTRAINT ${check} CHECK (${change.name(column.bare!)} IS NOT NULL) NOT VALID`),
    query(`${alter} VALIDATE CONSTRAINT ${check}`),
    alterColumn(column, change, 'SET NOT NULL'),
    query(`${alter} DROP CONSTRAINT ${check}`),
  ]);
}
