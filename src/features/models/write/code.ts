// The small subset of JavaScript that a generated migration needs, and its printer. Every string is escaped by
// `textCode`.

const WIDTH = 100;
const INDENT = '  ';

/**
 * A call or a constant, such as `Sequelize.STRING(80)`. Its prefix, such as `DataTypes.`, depends on the file's style.
 */
export class Call {
  constructor(
    readonly owner: 'queryInterface' | 'types' | 'sequelize',
    readonly name: string,
    readonly args?: unknown[],
  ) {}
}

/** Code that is printed as it is. */
export class Verbatim {
  constructor(readonly code: string) {}
}

export type Statement =
  { note: string } | { call: Call } | { inTransaction: Call[] } | { failsIfAny: string; message: string };

export const call = (method: string, ...args: unknown[]): Statement => ({
  call: new Call('queryInterface', method, args),
});
export const query = (sql: string): Statement => call('sequelize.query', sql);
export const dataType = (name: string, ...args: unknown[]): Call =>
  new Call('types', name, args.length ? args : undefined);
export const literal = (sql: string): Call => new Call('sequelize', 'literal', [sql]);

/** The option that puts a call into the transaction around it. */
export const TOGETHER = { transaction: new Verbatim('transaction') };

export function inTransaction(steps: (string | Call)[]): Statement {
  const callOf = (step: string | Call): Call =>
    step instanceof Call ? step : new Call('queryInterface', 'sequelize.query', [step, TOGETHER]);
  return { inTransaction: steps.map(callOf) };
}

/** Puts a comment before the statements, if there are any. */
export function noted(note: string, statements: Statement[]): Statement[] {
  return statements.length ? [{ note }, ...statements] : [];
}

export function textCode(text: string): string {
  const json = JSON.stringify(text)
    .slice(1, -1)
    .replace(/\\(.)/g, (whole, next) => (next === '"' ? next : whole) as string);
  const quote = ["'", '"', '`'].find((mark) => !text.includes(mark) && !(mark === '`' && text.includes('${'))) ?? "'";
  return quote + json.replaceAll(quote, `\\${quote}`) + quote;
}

export function commentCode(text: string, indent: string): string[] {
  const lines =
    text.replace(/\s+/g, ' ').match(new RegExp(`\\S(?:.{0,${WIDTH - indent.length - 5}}(?= |$)|\\S*)`, 'g')) ?? [];
  return lines.map((line) => `${indent}// ${line}`);
}

export class Printer {
  /** The names from Sequelize that the printed code uses, which the file has to import or take as an argument. */
  readonly used = new Set<string>();

  /** @param importsTypes is for a file that gets no Sequelize as its second argument. */
  constructor(private readonly importsTypes: boolean) {}

  block(statements: Statement[], indent: string): string {
    return statements
      .map((statement, at) => `${'note' in statement && at ? '\n' : ''}${this.statement(statement, indent)}`)
      .join('\n');
  }

  value(value: unknown, indent: string, room: number): string {
    const flat = this.flat(value);
    if (flat.length <= room) return flat;
    const inner = indent + INDENT;
    const lines = (open: string, items: [string, unknown][], close: string): string => {
      const printed = items.map(
        ([head, item]) => `${inner}${head}${this.value(item, inner, WIDTH - inner.length - head.length - 1)},\n`,
      );
      return `${open}\n${printed.join('')}${indent}${close}`;
    };
    if (Array.isArray(value)) {
      return lines(
        '[',
        value.map((item) => ['', item]),
        ']',
      );
    }
    if (isRecord(value)) return lines('{', entriesOf(value), '}');
    if (!(value instanceof Call) || !value.args) return flat;

    // The call is laid out as people write it: the largest object opens on the line of the call, and the other
    // arguments stay on its first and last lines.
    const { args } = value;
    const sizes = args.map((each) => (isRecord(each) && each !== TOGETHER ? this.flat(each).length : 0));
    const at = sizes.indexOf(Math.max(...sizes));
    const head = `${this.nameOf(value)}(${args
      .slice(0, at)
      .map((each) => `${this.flat(each)}, `)
      .join('')}`;
    if (!sizes[at] || head.length > room) {
      return lines(
        `${this.nameOf(value)}(`,
        args.map((item) => ['', item]),
        ')',
      );
    }
    return `${head}${this.value(args[at], indent, 0)}${args
      .slice(at + 1)
      .map((each) => `, ${this.flat(each)}`)
      .join('')})`;
  }

  private statement(statement: Statement, indent: string): string {
    const awaited = (call: Call, at: string): string => `${at}await ${this.value(call, at, WIDTH - at.length - 7)};`;
    if ('note' in statement) return commentCode(statement.note, indent).join('\n');
    if ('call' in statement) return awaited(statement.call, indent);
    const inner = indent + INDENT;
    if ('inTransaction' in statement) {
      const head = `${indent}await queryInterface.sequelize.transaction(async (transaction) => {`;
      return [head, ...statement.inTransaction.map((call) => awaited(call, inner)), `${indent}});`].join('\n');
    }
    const asking = new Call('queryInterface', 'sequelize.query', [statement.failsIfAny]);
    return [
      `${indent}{`,
      `${inner}const [orphans] = await ${this.value(asking, inner, WIDTH - inner.length - 25)};`,
      `${inner}if (orphans.length > 0) {`,
      `${inner}${INDENT}throw new Error(${textCode(statement.message)});`,
      `${inner}}`,
      `${indent}}`,
    ].join('\n');
  }

  private flat(value: unknown): string {
    if (typeof value === 'string') return textCode(value);
    if (value instanceof Verbatim) return value.code;
    if (value instanceof Call) {
      return this.nameOf(value) + (value.args ? `(${value.args.map((each) => this.flat(each)).join(', ')})` : '');
    }
    if (Array.isArray(value)) return `[${value.map((each) => this.flat(each)).join(', ')}]`;
    if (!isRecord(value)) return String(value);
    const entries = entriesOf(value).map(([head, item]) => head + this.flat(item));
    return entries.length ? `{ ${entries.join(', ')} }` : '{}';
  }

  private nameOf({ owner, name }: Call): string {
    if (owner === 'queryInterface') return `queryInterface.${name}`;
    const root = !this.importsTypes ? 'Sequelize' : owner === 'types' ? 'DataTypes' : name;
    this.used.add(root);
    return root === name ? name : `${root}.${name}`;
  }
}

function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && Object.getPrototypeOf(value) === Object.prototype;
}

/** Pairs each value with the text before it, such as `name: `. A property that is undefined is left out. */
function entriesOf(record: Record<string, unknown>): [string, unknown][] {
  return Object.entries(record)
    .filter(([, value]) => value !== undefined)
    .map(([key, value]) => {
      if (value instanceof Verbatim && value.code === key) return ['', value];
      return [`${/^[a-z_$][\w$]*$/i.test(key) ? key : textCode(key)}: `, value];
    });
}
