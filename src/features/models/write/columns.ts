import { isMariadb } from '../../../dialects/mysql/version';
import { unquoteText } from '../../../schema/quoting';
import { partsOf, type SchemaObject } from '../../../schema/schema';
import { tokensOf } from '../../../sql/tokens';
import { columnsOf, shownName } from '../compare/names';
import { defaultOf, defaultSqlOf, type Family, familyOf, typeOf } from '../compare/types';
import { type Change, type Fill, fittingName, type Wanted } from './change';
import { call, noted, query, type Statement } from './code';
import { attributeOf, canInlineComment, definitionOf, modifyColumn, typeSqlOf } from './column-code';
import { conversionOf } from './conversions';

/** The values that existing rows get when `down` brings back a required column, whose own values went with the drop. */
const BLANKS: Partial<Record<Family, string>> = {
  ...{ text: '', binary: '', integer: '0', decimal: '0', float: '0', boolean: 'false', json: '{}', array: '{}' },
  ...{
    timestamp: '1970-01-02 00:00:00',
    date: '1970-01-02',
    time: '00:00:00',
    uuid: '00000000-0000-0000-0000-000000000000',
  },
};

export const subjectOf = (column: SchemaObject, change: Change): string =>
  `${shownName(change.table(column.parent!))}.${column.bare}`;
const alterColumn = (column: SchemaObject, change: Change, what: string): Statement =>
  query(`${change.alter(column.parent!)} ALTER COLUMN ${change.name(column.bare!)} ${what}`);
export const withFacts = (object: Wanted, facts: Partial<SchemaObject['column']>): Wanted => ({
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

export function blankOf(column: SchemaObject): Fill {
  const text = typeOf(column) === 'enum' ? column.values![0] : BLANKS[familyOf(typeOf(column))];
  return text === undefined ? { kind: 'nothing' } : { kind: 'text', text };
}

/**
 * Sets a column in the rows where it meets the condition. Columns with ON UPDATE CURRENT_TIMESTAMP are set to
 * themselves, since MySQL would otherwise overwrite them with the time of the migration.
 */
export function update(column: SchemaObject, value: string, condition: string, change: Change): Statement {
  const name = change.name(column.bare!);
  const isStamped = (other: SchemaObject): boolean =>
    other.bare !== column.bare && Boolean(other.column?.clauses?.includes('ON UPDATE'));
  const kept = partsOf(change.from, column.parent!)
    .filter(isStamped)
    .map(({ bare = '' }) => `${change.name(bare)} = ${change.name(bare)}`);
  return query(
    `UPDATE ${change.tableSql(column.parent!)} SET ${[`${name} = ${value}`, ...kept].join(', ')} WHERE ${name} ${condition}`,
  );
}

export function commentOn(column: SchemaObject, change: Change): Statement {
  const text = column.comment ? change.text(column.comment) : 'NULL';
  return query(`COMMENT ON COLUMN ${change.tableSql(column.parent!)}.${change.name(column.bare!)} IS ${text}`);
}

export function addColumn(column: Wanted, change: Change): Statement[] {
  const add = (as: Wanted): Statement[] => [
    call('addColumn', change.tableCode(column.parent!), column.bare, attributeOf(as, change)),
    ...(change.isPostgres && !canInlineComment(column) ? [commentOn(column, change)] : []),
  ];
  const fill = column.column!.isNullable || column.column!.hasDefault ? undefined : (column.fill ?? blankOf(column));
  if (!fill || fill.kind === 'nothing') return add(column);
  if (!fill.stays && column.fill) {
    change.cautions.add(
      `${subjectOf(column, change)} is required, so code that is still running, and does not set it, can no longer insert.`,
    );
  }

  const sql = fillSqlOf(fill, column, change);
  const ending = fill.stays ? [] : [alterColumn(column, change, 'DROP DEFAULT')];
  const isConstant = fill.kind !== 'sql' || unquoteText(sql, change.dialect) !== undefined;
  const takesConstant = change.isPostgres || isMariadb(change.version) || !/(?:text|blob|json)$/.test(typeOf(column));
  // A constant default fills the rows without writing any of them.
  if (isConstant && takesConstant) {
    return noted(noteOnFill(column, change), [...add(withFacts(column, { defaultSql: sql })), ...ending]);
  }

  // Otherwise the column is added as optional, filled by an UPDATE, and then made required. The fill is made the
  // default before the UPDATE, to cover rows that are inserted meanwhile, unless it reads another column, which a
  // default on PostgreSQL cannot do.
  const readsRow = tokensOf(sql, change.dialect).some((token) =>
    partsOf(change.to, column.parent!).some(({ column, bare }) => column && bare!.toLowerCase() === token),
  );
  const optional = withFacts(column, { isNullable: true });
  const filled = readsRow ? column : withFacts(column, { defaultSql: change.isPostgres ? sql : `(${sql})` });
  const filling = changeColumn(optional, { ...filled, fill }, change);
  return noted(noteOnFill(column, change), [...add(optional), ...filling, ...(readsRow ? [] : ending)]);
}

function noteOnFill(column: Wanted, change: Change): string {
  if (column.fill) return 'The rows that exist get this value.';
  const isKey = (part: SchemaObject): boolean => part.index?.role !== 'plain' && columnsOf(part).includes(column.bare!);
  const risk = partsOf(change.to, column.parent!).some(isKey)
    ? ' Its key will refuse that, so fill it by hand if the table has rows.'
    : '';
  return `Its values are gone, so the rows get a blank one.${risk}`;
}

export function isRetyped(from: SchemaObject, to: SchemaObject, change: Change): boolean {
  // On PostgreSQL a change of an enum's values is no change of the column's type, since they belong to the enum type.
  return typeSqlOf(from, change) !== typeSqlOf(to, change);
}

/**
 * Changes only what differs. Sequelize's `changeColumn` is not used, since it resets every property that it is not
 * given.
 */
export function changeColumn(from: SchemaObject, to: Wanted, change: Change): Statement[] {
  const subject = subjectOf(to, change);
  const becomesRequired = from.column!.isNullable && !to.column!.isNullable;
  const { fill } = to;
  const filling =
    becomesRequired && fill && fill.kind !== 'nothing'
      ? [update(to, fillSqlOf(fill, to, change), 'IS NULL', change)]
      : [];
  if (becomesRequired && !to.fill) {
    change.cautions.add(
      `${subject} becomes required, which fails if a row has NULL there. --fill gives such rows a value.`,
    );
  }
  if (filling.length) {
    change.cautions.add(
      `Filling ${subject} is one UPDATE, which fires the table's triggers and holds those rows until it is done.`,
    );
  }
  return change.isPostgres ? changeOnPostgres(from, to, filling, change) : changeOnMysql(from, to, filling, change);
}

function setDefault(to: SchemaObject, change: Change): Statement {
  const sql = defaultSqlOf(to);
  return alterColumn(to, change, sql === undefined ? 'DROP DEFAULT' : `SET DEFAULT ${sql}`);
}

function changeOnMysql(from: SchemaObject, to: Wanted, filling: Statement[], change: Change): Statement[] {
  const modify = (as: SchemaObject): Statement => modifyColumn(to, as, change);
  const apartFromDefault = (column: SchemaObject): string =>
    definitionOf(withFacts(column, { defaultSql: null }), change);
  // The first MODIFY leaves the column optional. It sets the new type, which the fill value may need, and the new
  // default, which covers rows that are inserted during the UPDATE.
  if (filling.length && (isRetyped(from, to, change) || defaultOf(from, 'mysql') !== defaultOf(to, 'mysql'))) {
    return [modify(withFacts(to, { isNullable: true })), ...filling, modify(to)];
  }
  if (apartFromDefault(from) !== apartFromDefault(to)) return [...filling, modify(to)];
  if (defaultOf(from, 'mysql') === defaultOf(to, 'mysql')) return [];
  // A default is removed with MODIFY. After DROP DEFAULT, MySQL would refuse an insert that leaves the column out, even
  // if the column may be NULL.
  return [/^['\d-]/.test(to.column!.defaultSql ?? '') ? setDefault(to, change) : modify(to)];
}

function changeOnPostgres(from: SchemaObject, to: Wanted, filling: Statement[], change: Change): Statement[] {
  const statements: Statement[] = [];
  if (isRetyped(from, to, change)) statements.push(...retype(from, to, change).map(query));
  else if (defaultOf(from, 'postgres') !== defaultOf(to, 'postgres')) statements.push(setDefault(to, change));
  if (!from.column!.isNullable && to.column!.isNullable) statements.push(alterColumn(to, change, 'DROP NOT NULL'));
  if (from.column!.isNullable && !to.column!.isNullable) {
    statements.push(...filling, ...setNotNull(to, filling, change));
  }
  if ((from.comment ?? null) !== (to.comment ?? null)) statements.push(commentOn(to, change));
  return statements;
}

/** Changes the type and the default in one ALTER TABLE, so that the column is never without a default. */
export function retype(from: SchemaObject, to: SchemaObject, change: Change): string[] {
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
    `${change.alter(to.parent!)} ${clauses.map((clause) => `ALTER COLUMN ${name} ${clause}`).join(', ')}`,
    ...(sequence ? [`ALTER SEQUENCE ${sequence} AS ${type}`] : []),
  ];
}

/** Returns the name of a serial column's sequence as SQL, taken from its default `nextval('…')`. */
export function sequenceIn(defaultExpression: string | null | undefined): string | undefined {
  return /^nextval\('(.*)'::regclass\)$/.exec(defaultExpression ?? '')?.[1]!.replaceAll("''", "'");
}

/**
 * Makes a column required on PostgreSQL. If it has no default, rows with NULL may have been inserted while it was being
 * filled. The check keeps out any more, so the fill is repeated once the check is there.
 */
function setNotNull(column: SchemaObject, filling: Statement[], change: Change): Statement[] {
  const alter = change.alter(column.parent!);
  const check = change.name(fittingName(`${change.table(column.parent!).bare}_${column.bare}`, '_is_set'));
  return noted('With a check that is known to hold, SET NOT NULL need not read the table under its lock.', [
    query(`${alter} ADD CONSTRAINT ${check} CHECK (${change.name(column.bare!)} IS NOT NULL) NOT VALID`),
    ...(column.column!.defaultSql ? [] : filling),
    query(`${alter} VALIDATE CONSTRAINT ${check}`),
    alterColumn(column, change, 'SET NOT NULL'),
    query(`${alter} DROP CONSTRAINT ${check}`),
  ]);
}
