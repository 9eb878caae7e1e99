import type { Connection } from '../database/connection';
import { isMariadb } from '../dialects/mysql/version';
import { describe, type Described, words } from './mysql-rows';
import { quoteName, quoteText, unquoteText } from './quoting';
import type { SchemaObject } from './schema';

export interface Check extends SchemaObject {
  /** Whether MariaDB keeps this check as part of a column's definition. `name` is then that column's name. */
  isOfColumn: boolean;
}

interface Around {
  version: string;
  /** The default collation of each table, by the table's name. */
  collations: Map<string, string>;
  checks: Check[];
}

const NUMERIC = /^(?:\w*int|decimal|float|double|bit)\b/;

export async function columns(connection: Connection, around: Around): Promise<SchemaObject[]> {
  const rows = await describe(connection, 'information_schema.columns WHERE table_schema = DATABASE()');
  const ofColumns = around.checks.filter(({ isOfColumn }) => isOfColumn);
  const checks = new Map(
    ofColumns.map(({ parent, name, definition }) => [`${parent}\0${name}`, definition.slice('CHECK '.length)]),
  );
  return rows.map((row) => columnOf(row, checks.get(`${row.table_name}\0${row.column_name}`), around));
}

function columnOf(row: Described, check: string | undefined, { version, collations }: Around): SchemaObject {
  // MariaDB keeps a JSON column as text with this check.
  const isJson = row.column_type === 'longtext' && check === `json_valid(${quoteName(row.column_name!, 'mysql')})`;
  const { column_type: type = '', generation_expression: formula, collation_name: collation, extra = '' } = row;
  const defaultExpression = row.column_default === 'NULL' ? undefined : row.column_default;
  const isNullable = row.is_nullable === 'YES';
  const hasCounter = /auto_increment/i.test(extra);
  const hasOwnCollation = !isJson && collation !== collations.get(row.table_name!);
  return {
    kind: 'column',
    name: row.column_name!,
    parent: row.table_name!,
    definition: words(
      type,
      !isNullable && 'NOT NULL',
      defaultExpression !== undefined && `DEFAULT ${defaultExpression}`,
      formula && `AS ${formula}`,
      extra,
      collation,
    ),
    comment: row.column_comment || null,
    column: {
      type,
      // The display width is removed, as in INT(11). TINYINT(1) keeps it, since that is what marks a boolean.
      declaredType: isJson ? 'json' : type.replace(/^(?!tinyint\(1\)$)(\w*int)\(\d+\)(?!.*zerofill)/, '$1'),
      position: Number(row.ordinal_position),
      isNullable,
      hasDefault: defaultExpression !== undefined || hasCounter,
      isGenerated: !!formula,
      defaultExpression: defaultExpression ?? null,
      defaultSql: isMariadb(version) ? defaultExpression : defaultSqlOf(row),
      counter: hasCounter ? 'auto_increment' : null,
      collation,
      ownCollation: hasOwnCollation ? collation : null,
      check: isJson ? undefined : check,
      clauses: words(/on update [^\s,]+/i.exec(extra)?.[0], /\binvisible\b/i.exec(extra)?.[0]).toUpperCase(),
    },
    traits: /\binvisible\b/i.test(extra) ? null : { visibility: '' },
    values: /^(?:enum|set)\(/.test(type)
      ? [...type.matchAll(/'(?:[^']|'')*'/g)].map(([quoted]) => unquoteText(quoted, 'mysql')!)
      : null,
  };
}

/**
 * Turns a default, as MySQL's catalog shows it, into SQL. The catalog shows a constant without its quotes, and an
 * expression with a backslash before each quote.
 */
function defaultSqlOf({ column_default: shown, column_type: type = '', extra = '' }: Described): string | undefined {
  if (shown === undefined) return undefined;
  if (/^(?:datetime|timestamp)/.test(type) && /^current_timestamp/i.test(shown)) return shown;
  if (extra.includes('DEFAULT_GENERATED')) return `(${shown.replace(/\\(.)/gs, '$1')})`;
  return NUMERIC.test(type) ? shown : quoteText(shown, 'mysql');
}
