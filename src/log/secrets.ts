import type { Dialect } from '../base/dialect';
import { driverErrorOf, fieldOf, isServerError, shorten } from '../base/errors';
import { HIDDEN, maskSql } from '../sql/mask';
import { harmlessTextsOf } from './server-errors';

// A shorter password is not hidden. It would be replaced inside ordinary words all over the log, and the gaps would
// reveal it.
const SHORTEST_SECRET = 4;
const URL_PASSWORD = /(:\/\/[^\s:/@]*:)\S+@/g;
const SQL_PASSWORD =
  /\b(password\s+|identified\s+(?:with\s+\w+\s+)?by\s+)(?:e'(?:[^'\\]|''|\\.)*(?:'|$)|'(?:[^']|'')*(?:'|$)|(\$\w*\$)[^]*?(?:\2|$))/gi;
// Matches the value in an error of Sequelize's or JavaScript's that quotes it, such as "Cannot convert abc to a
// BigInt".
const REFUSED_VALUE =
  /(?<=\bInvalid value )[{[][^]*[\]}]|(?<=\bUnexpected token )'[^]*(?= is not valid JSON)|"[^]*"(?= is not (?:a valid \w|valid JSON))|(?<=\bCannot convert ).*(?= to a BigInt)/g;
const SQL_FIELDS = new Set(['statement', 'internalQuery']);
const MOST = { failures: 20, values: 2000, length: 1_000_000 };
// These fields are never redacted. Programs that parse the log rely on them, and they hold only Lockstep's own words
// and the names of files and tenants.
const NAME_FIELDS = new Set(
  'tenant tenants canaries deferred migration migrations applied reverted seeded pending planned recorded legacyOptions state command direction rule severity'.split(
    ' ',
  ),
);

/**
 * Hides secrets in text: every password that the run has seen, whether or not it was used, and the values in a
 * migration's statements and errors.
 */
export class Secrets {
  dialect: Dialect = 'postgres';
  /**
   * Is true at the levels debug and trace, where the log shows the values in statements and errors, and hides only
   * passwords. The journal hides values at every level.
   */
  showsValues = false;
  private forms: string[] = [];
  /**
   * For each recent server error, the texts to hide and their replacements. They apply to all later output, since a
   * migration may catch an error and print it, or throw a new one that quotes it.
   */
  private readonly failures = new Map<unknown, [given: string, shown: string][]>();

  add(secret: unknown): void {
    if (typeof secret !== 'string' || secret.length < SHORTEST_SECRET) return;
    const encoded = new URLSearchParams({ '': secret }).toString().slice(1);
    const forms = new Set([...this.forms, secret, encoded, JSON.stringify(secret).slice(1, -1)]);
    this.forms = [...forms].sort((a, b) => b.length - a.length);
  }

  /** Stops hiding a password that equals a name which the log must show, as in the login postgres:postgres. */
  allow(name: string | undefined): void {
    this.forms = this.forms.filter((form) => form !== name);
  }

  /**
   * Works out which parts of a server's error hold values, so that `redact` hides them from then on. `statement` and
   * `bound` can be left out for an error from Sequelize, which carries its SQL and its parameters.
   */
  noteFailure(thrown: unknown, statement?: string, bound?: unknown): void {
    for (const part of [fieldOf(thrown, 'cause'), fieldOf(thrown, 'errors')].flat()) {
      if (part && isServerError(driverErrorOf(part))) this.noteFailure(part);
    }
    const error = driverErrorOf(thrown);
    if (!isServerError(error) || this.failures.has(error)) return;
    const sql = shorten(statement ?? (fieldOf(error, 'sql') as string | undefined) ?? '', MOST.length);
    const values = new Set([bound ?? fieldOf(error, 'parameters')].flat().filter((value) => typeof value === 'string'));
    const masked = maskSql(sql, this.dialect, values);
    const quoted = [...values]
      .filter((value) => value.length >= SHORTEST_SECRET && !masked.includes(value))
      .slice(0, MOST.values)
      .flatMap((value) => ["'", '"'].map((quote): [string, string] => [quote + value + quote, quote + HIDDEN + quote]));
    // The texts are matched without a final full stop, since one may be dropped or added when they are quoted in a
    // message.
    const texts = [...harmlessTextsOf(error, { dialect: this.dialect, sql, masked }), [sql, masked]]
      .map((pair) => pair.map((text) => text.replace(/\.$/, '')) as [string, string])
      .filter(([given, shown]) => given !== shown && given.length >= SHORTEST_SECRET);
    this.failures.set(error, [...texts.sort(([a], [b]) => b.length - a.length), ...quoted]);
    if (this.failures.size > MOST.failures) this.failures.delete(this.failures.keys().next().value);
  }

  redact(text: string, showsValues = this.showsValues): string {
    const harmless = showsValues ? text : this.withoutValues(text);
    const known = this.forms.reduce((result, form) => result.replaceAll(form, HIDDEN), harmless);
    return known.replace(URL_PASSWORD, `$1${HIDDEN}@`).replace(SQL_PASSWORD, `$1'${HIDDEN}'`);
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

  private withoutValues(text: string): string {
    const replacements = [...this.failures.values()].reverse().flat();
    const replaced = replacements.reduce((result, [given, shown]) => result.replaceAll(given, () => shown), text);
    return replaced.replace(REFUSED_VALUE, HIDDEN);
  }

  private redactValue(value: unknown, key: string): unknown {
    if (typeof value === 'string') return SQL_FIELDS.has(key) ? this.redactSql(value) : this.redact(value);
    if (Array.isArray(value)) return value.map((item) => this.redactValue(item, key));
    return value && typeof value === 'object' ? this.redactFields(value) : value;
  }
}
