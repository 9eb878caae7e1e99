import { identifier, literal } from '../../dialects/mysql/tables';
import type { KeyColumn, KeyDialect } from './keys';

type Spelling = Pick<KeyColumn, 'asText' | 'literal'>;

const asCharacters = (expression: string): string => `CAST(${expression} AS CHAR)`;

/**
 * The text was stored in the cursor, where it could have been altered, and goes into SQL unescaped. So its form is
 * checked.
 */
function checked(text: string, form: RegExp): string {
  if (form.test(text)) return text;
  throw new Error("The backfill's cursor does not fit the type of the table's key.");
}

const NUMBER = /^-?[\d.]+(?:e[+-]?\d+)?$/i;
const HEX = /^[\dA-F]*$/;

/** How a key of that type goes to text and back without a change to its place in the order. */
function spellingOf(type: string, collation: string | null): Spelling {
  // These are written as numbers. MySQL would compare a big integer with a string as a double, and lose digits. An enum
  // sorts by its number, and not by its label.
  if (/^(?:(?:tiny|small|medium|big)?int|decimal|year|bit|enum|set)\b/.test(type)) {
    return { asText: (name) => asCharacters(`${name} + 0`), literal: (text) => checked(text, NUMBER) };
  }
  if (/^(?:float|double)\b/.test(type)) {
    const literal = (text: string): string => checked(/e/i.test(text) ? text : `${text}e0`, NUMBER);
    return { asText: (name) => asCharacters(`${name} + 0e0`), literal };
  }
  // Strings are written in hex, which means the same under any sql_mode, and is not converted to the connection's
  // character set.
  if (/^(?:(?:var)?(?:char|binary)|\w*text|\w*blob)\b/.test(type)) {
    const introducer = collation ? `_${collation.split('_')[0]} ` : '';
    return { asText: (name) => `HEX(${name})`, literal: (text) => `${introducer}X'${checked(text, HEX)}'` };
  }
  // Dates and times, and MariaDB's UUIDs and addresses.
  return { asText: asCharacters, literal: (text) => `'${checked(text, /^[\w :.-]+$/)}'` };
}

export const mysqlKeys: KeyDialect = {
  identifier,

  async readKey(ask, table) {
    const columns = await ask(`SHOW FULL COLUMNS FROM ${table}`);
    const parts = (await ask(`SHOW KEYS FROM ${table}`)).filter(({ Key_name }) => Key_name === 'PRIMARY');
    return parts.map(({ Column_name }) => {
      const { Type, Collation } = columns.find(({ Field }) => Field === Column_name)!;
      const collation = Collation as string | null;
      return { name: String(Column_name), collation, ...spellingOf(String(Type), collation) };
    });
  },

  async estimateRows(ask, table) {
    const [row] = await ask(`EXPLAIN FORMAT=TRADITIONAL SELECT * FROM ${table}`);
    return Number(row?.rows ?? 0);
  },

  // MySQL's optimiser uses no index range for (a, b) > (1, 2), so that is spelt out as a > 1 OR (a = 1 AND b > 2).
  compare: (columns, operator, values) =>
    columns.reduceRight((rest, column, at) => {
      if (!rest) return `${column} ${operator} ${values[at]}`;
      return `(${column} ${operator[0]} ${values[at]} OR (${column} = ${values[at]} AND ${rest}))`;
    }, ''),

  // InnoDB's UPDATE of a range also locks the row after it. LIMIT 2 locks that row here, so that the batch does not
  // wait for it later, while it holds all the others.
  selectAt: ({ texts, table, condition, order }, offset, locking) =>
    `SELECT ${texts} FROM ${table} FORCE INDEX (PRIMARY) WHERE ${condition} ORDER BY ${order}
      LIMIT ${offset > 0 ? 2 : 1} OFFSET ${offset} ${{ none: '', wait: 'FOR UPDATE', nowait: 'FOR UPDATE NOWAIT' }[locking]}`,

  async schemaOf(ask) {
    return String((await ask('SELECT DATABASE() AS name'))[0]!.name);
  },

  async schemasWithCursors(ask, _table, historySchema = '') {
    const rows = await ask(
      `SELECT table_schema AS name FROM information_schema.tables
        WHERE table_name = 'lockstep_backfills' AND table_schema IN (DATABASE(), ${literal(historySchema)})`,
    );
    return rows.map(({ name }) => String(name));
  },
};
