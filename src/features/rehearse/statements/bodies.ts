import type { Dialect } from '../../../base/dialect';
import { clausesOf } from '../../../dialects/mysql/tokenizer';
import { tokensOf } from '../../../sql/tokens';
import { bareOf, fires, partsOf, type Schema, type SchemaObject } from '../../../schema/schema';

const TERM = /[\w$\x80-\uffff]+|[(),.;*=]/g;
const TABLE = '\\S+(?: \\. \\S+)?';
const TABLES = new RegExp(
  `\\b(?:from|join|(?:insert|replace|ignore) into|update) ((?:${TABLE}(?: as)?(?: [^\\s,;()]+)? , )*${TABLE})`,
  'g',
);
const BEFORE_A_VALUE = /\b(?:(?:extract|trim|substring|overlay) \( [^()]*?from|distinct from|key update)\b/g;
const INSERT_BY_POSITION = /\b(?:insert|replace|ignore) into (?:\S+ \. )?(\S+) (?:values? \(|select\b)([^;]*)/g;

/**
 * The code of a routine, a trigger or an event, which the server checks only when it runs. It is read as tokens, since
 * its language may be one that no parser here takes. Names are in lower case.
 */
export class Body {
  private readonly code: string;

  constructor(
    readonly text: string,
    dialect: Dialect,
  ) {
    this.code = tokensOf(text, dialect, TERM).join(' ');
  }

  /**
   * The columns that the code uses through NEW and OLD. None are returned for a function that looks at TG_TABLE_NAME or
   * the like, since it may use other columns for each of its tables.
   */
  get fields(): string[] {
    if (/\btg_(?:table_name|relname|relid|argv)\b/.test(this.code)) return [];
    return [...this.code.matchAll(/\b(?:new|old) \. (?!\*|ctid|xmin|tableoid)(\S+)/g)].map(([, name]) => name!);
  }

  get tables(): string[] {
    return [...this.code.replace(BEFORE_A_VALUE, '').matchAll(TABLES)].flatMap(([, list]) =>
      list!.split(' , ').map((entry) => /^(?:\S+ \. )?(\S+)/.exec(entry)![1]!),
    );
  }

  /** The INSERTs that have no list of columns, and how many values each gives, where that can be told. */
  insertsByPosition(widthOfRow: number): { table: string; width: number }[] {
    const widthOf = (value: string[]): number => {
      if (/^(?:new|old) \. \*$/.test(value.join(' '))) return widthOfRow;
      // The tokens leave out square brackets, so the commas in ARRAY[1, 2] would pass for separators. Then, as with a
      // star, the number of values is not known.
      return value.at(-1) === '*' || value.includes('array') ? NaN : 1;
    };
    return [...this.code.matchAll(INSERT_BY_POSITION)].flatMap(([, table, rest]) => {
      const values = splitAtCommas(listAtStart(rest!.trim().split(' ')));
      const width = values.reduce((sum, value) => sum + widthOf(value), 0);
      return width ? { table: table!, width } : [];
    });
  }

  /** `NEW.x =` assigns only at the start of a statement, or in MySQL's SET. In `IF NEW.x = 1` it compares. */
  assigns(field: string): boolean {
    const starts = ['begin', ';', 'then', 'else', 'loop', 'set', ','];
    const forms = [...starts.map((start) => `${start} new . ${field} =`), `into new . ${field} `];
    return forms.some((form) => this.code.includes(form));
  }
}

/** Splits at the commas that are outside all parentheses. */
function splitAtCommas(terms: string[]): string[][] {
  return clausesOf(terms.map((key) => ({ key, text: key }))).map((clause) => clause.map(({ key }) => key));
}

/** The leading list of values, up to its closing parenthesis or to a clause such as FROM. */
function listAtStart(terms: string[]): string[] {
  let depth = 0;
  const end = terms.findIndex((term) => {
    depth += Number(term === '(') - Number(term === ')');
    return depth < 0 || (depth === 0 && /^(?:from|where|union|on|returning)$/.test(term));
  });
  return end < 0 ? terms : terms.slice(0, end);
}

/**
 * The code that a routine, a trigger or an event runs. On PostgreSQL a trigger's code is in a function. That function
 * runs only through a trigger, so its body is returned for the trigger and not for the function.
 */
export function bodyOf(object: SchemaObject, schema: Schema, dialect: Dialect): Body | undefined {
  const { kind, definition } = object;
  const isRoutine = /^(?:function|procedure|event)$/.test(kind) && !/^ RETURNS trigger$/m.test(definition);
  if (!isRoutine && (kind !== 'trigger' || !fires(object))) return undefined;
  if (dialect === 'mysql') return new Body(definition, dialect);
  const [, routine] = / EXECUTE FUNCTION ([^(]+)\(/.exec(definition) ?? [];
  const source = isRoutine ? definition : schema.get(`function ${routine}()`)?.definition;
  const [, , text] = /^AS (\$\w*\$)([^]*)\1/m.exec(source ?? '') ?? [];
  return text ? new Body(text, dialect) : undefined;
}

export function isFilledByTrigger(
  table: SchemaObject,
  column: SchemaObject,
  schema: Schema,
  dialect: Dialect,
): boolean {
  return partsOf(schema, table.name, 'trigger').some(
    (trigger) =>
      /\bBEFORE INSERT\b/.test(trigger.definition) && bodyOf(trigger, schema, dialect)?.assigns(bareOf(column)),
  );
}
