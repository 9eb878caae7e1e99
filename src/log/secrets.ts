import type { Dialect } from '../base/dialect';
import { maskSql, mayHoldSecret } from '../sql/mask';

const HIDDEN = '***';
// Hiding a shorter word would garble every line, and so give the word away.
const SHORTEST_SECRET = 4;
const URL_PASSWORD = /(:\/\/[^\s:/@]*:)\S+@/g;
const SQL_PASSWORD =
  /\b(password\s+|identified\s+(?:with\s+\w+\s+)?by\s+)(?:e'(?:[^'\\]|''|\\.)*(?:'|$)|'(?:[^']|'')*(?:'|$)|(\$\w*\$)[^]*?(?:\2|$))/gi;
// How servers quote rows in their messages. A key that is a number stays, as it says which row is meant.
const ROW_IN_MESSAGE = /(Failing row contains \(|\)=\((?![\d, .-]*\)))(?:(?!\)=\()[^])*(?=\))/g;
// As in: invalid input syntax for type integer: "a value". And a line of a COPY.
const CONVERTED =
  /((?:invalid input (?:syntax|value) for |Incorrect \w+ value|^COPY .*?, line \d+)[^\n]*?: (['"]))[^]*(?=\2)/m;
const NEAR = /( near ['"])[^]*(?=['"])/;
const SQL_FIELDS = new Set(['statement', 'sql', 'upSql', 'undoSql', 'internalQuery']);
const MOST_QUOTED = 20_000;
// Scripts read these, and they hold only names of our own or of migration files.
const NAME_FIELDS = new Set(
  'migration migrations applied reverted seeded pending planned recorded state command direction rule severity'.split(
    ' ',
  ),
);

/** Every password that the run has seen, whether or not it was used, and the values in a migration's statements. */
export class Secrets {
  dialect: Dialect = 'postgres';
  /** At debug the log shows statements as they are, but for passwords. The journal never does. */
  showsValues = false;
  private forms: string[] = [];
  /** The values of the statement that failed last, which the server's message may quote. */
  private failed?: { values: string[]; hasStrings: boolean; mayHoldSecret: boolean };

  add(secret: unknown): void {
    if (typeof secret !== 'string' || secret.length < SHORTEST_SECRET) return;
    const encoded = new URLSearchParams({ '': secret }).toString().slice(1);
    const forms = new Set([...this.forms, secret, encoded, JSON.stringify(secret).slice(1, -1)]);
    this.forms = [...forms].sort((a, b) => b.length - a.length);
  }

  /** For a password that is also a name which the log must show, such as postgres:postgres. */
  allow(name: string | undefined): void {
    this.forms = this.forms.filter((form) => form !== name);
  }

  noteFailure(statement: string, bound?: unknown): void {
    const hidden = new Set([bound].flat().filter((value) => typeof value === 'string'));
    maskSql(statement, this.dialect, hidden);
    const values = [...hidden].filter(({ length }) => length >= SHORTEST_SECRET).slice(0, MOST_QUOTED);
    this.failed = { values, hasStrings: hidden.size > 0, mayHoldSecret: mayHoldSecret(statement) };
  }

  redact(text: string, showsValues = this.showsValues): string {
    const known = this.forms.reduce((result, form) => result.replaceAll(form, HIDDEN), text);
    let result = known.replace(URL_PASSWORD, `$1${HIDDEN}@`).replace(SQL_PASSWORD, `$1'${HIDDEN}'`);
    if (showsValues || !this.failed) return result;
    for (const value of this.failed.values.filter((value) => result.includes(value))) {
      // Only in quotes, lest a value such as "users" take the table's name with it.
      for (const quote of ["'", ': "']) {
        result = result.replaceAll(quote + value + quote.at(-1), quote + HIDDEN + quote.at(-1));
      }
    }
    // A syntax error quotes the statement from there on.
    const quotesValues = this.failed.hasStrings && / near ['"][^]*'[^]*['"]/.test(result);
    if (this.failed.mayHoldSecret || quotesValues) result = result.replace(NEAR, `$1${HIDDEN}`);
    result = result.replace(
      /(JSON data, line \d+: ).*|(Token ").*(?=" is invalid)|(, but found ").*(?=")/g,
      `$1$2$3${HIDDEN}`,
    );
    return result
      .replace(CONVERTED, `$1${HIDDEN}`)
      .replace(ROW_IN_MESSAGE, `$1${HIDDEN}`)
      .replace(/(Duplicate entry ')(?![\d-]*')[^]*(?=' for key)/, `$1${HIDDEN}`);
  }

  redactSql(sql: string, showsValues = this.showsValues): string {
    return this.redact(showsValues ? sql : maskSql(sql, this.dialect), true);
  }

  redactFields<T extends object>(fields: T): T {
    const result: Record<string, unknown> = {};
    for (const [key, value] of Object.entries(fields)) {
      result[key] = NAME_FIELDS.has(key) ? value : this.redactValue(value, key);
    }
    return result as T;
  }

  private redactValue(value: unknown, key: string): unknown {
    if (typeof value === 'string' && SQL_FIELDS.has(key)) return this.redactSql(value);
    // PostgreSQL's "where" quotes the statement inside a routine that failed.
    if (typeof value === 'string') {
      return this.redact(key === 'where' ? value.replace(/(?<=")[^]*(?=")/, (sql) => this.redactSql(sql)) : value);
    }
    if (Array.isArray(value)) return value.map((item) => this.redactValue(item, key));
    return value && typeof value === 'object' ? this.redactFields(value) : value;
  }
}
