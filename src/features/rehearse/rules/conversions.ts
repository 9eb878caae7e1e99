import { type Finding, findingOn } from '../findings/findings';
import { isOfMysql, labelOf, type Schemas, type SchemaObject } from '../../../schema/schema';
import { does } from '../statements/part';
import type { Transcript } from '../statements/transcript';

/** Measures one capacity of a type, such as its length or its decimals. Returns undefined for a type that has none. */
type Measure = (type: string) => number | undefined;

const DATE_ALONE = -1;
const TIME_ALONE = -2;
const IF_MEANT = 'If the loss is meant, accept this rule in the file.';
const INTEGER_DIGITS: Record<string, number> = { tiny: 3, small: 5, medium: 7, '': 10, big: 19 };
const TEXT_BYTES: Record<string, number> = { tiny: 2 ** 8, '': 2 ** 16, medium: 2 ** 24, long: 2 ** 32 };

/** Finds the changes of type that round, cut or replace a column's values without an error from the server. */
export function lossyConversions({ before, after }: Schemas, script: Transcript): Finding[] {
  return [...before.values()].flatMap((was) => {
    const [is, table] = [after.get(labelOf(was)), after.get(`table ${was.parent}`)];
    if (!was.column || !is?.column || is.column.isGenerated || !table || is.definition === was.definition) return [];
    const loses = (measure: Measure, target = measure): boolean =>
      (target(is.definition) ?? Infinity) < (measure(was.definition) ?? -Infinity);
    const lost = (what: string, remedy: string): Finding => findingOn(was, 'data-loss', what, `${remedy} ${IF_MEANT}`);
    const formulas = script.changesOf(table, was).flatMap(({ using }) => using ?? []);

    if (formulas.some(({ columns }) => columns.length === 0)) {
      return lost(
        'is filled by a USING that reads no column, so its values are gone',
        'Convert the old value in USING.',
      );
    }
    // A USING that multiplies is taken to keep the decimals, as when a price becomes a whole number of cents.
    const isScaled = formulas.some(({ multiplies }) => multiplies);
    // Text can hold any number of decimals, so making it a number may round it. PostgreSQL rounds only for numeric: for
    // an integer, a value such as '1.5' is an error.
    const readsText = lengthOf(was.definition) && (isOfMysql(table) || is.definition.startsWith('numeric'));
    const rounds = !isScaled && loses(readsText ? () => Infinity : decimalsOf, decimalsOf);
    if (rounds || loses(decimalsOfSeconds) || loses(digitsOf, digitsOfFloat)) {
      return lost(
        'has a less exact type, so its values are rounded or cut without an error',
        'Keep the precision, or call addColumn with the new type and keep the old column.',
      );
    }
    if (!loses(lengthOf)) return [];
    const cut = 'is shorter, and longer values are cut without an error';
    if (formulas.some(({ cuts }) => cuts)) {
      return lost(cut, 'Leave the length out of USING, so that a value which is too long fails the migration.');
    }
    return isOfMysql(table) && isLenient(table, script)
      ? lost(cut, 'Leave out IGNORE and keep a strict sql_mode, so that a value which is too long fails the migration.')
      : [];
  });
}

function isLenient(table: SchemaObject, script: Transcript): boolean {
  return does(script.parts, 'relax-mode') || does(script.on(table), 'ignore-errors');
}

const lengthOf: Measure = (type) => {
  const [, size] = /^(?:(?:var)?(?:char|binary)|(?:character|bit)(?: varying)?)\((\d+)\)/.exec(type) ?? [];
  if (size) return Number(size);
  const [text, prefix = ''] = /^(?:(tiny|medium|long)?(?:text|blob)|character varying)\b/.exec(type) ?? [];
  return text ? TEXT_BYTES[prefix] : undefined;
};

const decimalsOf: Measure = (type) => {
  const [fixed, scale] = /^(?:numeric|decimal|float|double)\(\d+(?:,(-?\d+))?\)/.exec(type) ?? [];
  if (fixed) return Number(scale ?? 0);
  if (/^(?:numeric|double|real|float)\b/.test(type)) return Infinity;
  return /^(?:tiny|small|medium|big)?int(?:eger)?\b/.test(type) ? 0 : undefined;
};

/** Only floating-point types lose digits silently. For the other types of number, too many digits are an error. */
const digitsOfFloat: Measure = (type) => {
  if (/^double\b/.test(type)) return 15;
  return /^(?:real|float)\b/.test(type) ? 7 : undefined;
};

const digitsOf: Measure = (type) => {
  const [exact, precision] = /^(?:numeric|decimal)\b(?:\((\d+))?/.exec(type) ?? [];
  if (exact) return Number(precision ?? Infinity);
  const [whole, size = ''] = /^(tiny|small|medium|big)?int(?:eger)?\b/.exec(type) ?? [];
  return whole ? INTEGER_DIGITS[size] : digitsOfFloat(type);
};

const decimalsOfSeconds: Measure = (type) => {
  if (/^date\b/.test(type)) return DATE_ALONE;
  if (/^time\b/.test(type)) return TIME_ALONE;
  // Without a precision, PostgreSQL keeps six decimals and MySQL none. PostgreSQL's types are told by their "with time
  // zone" or "without time zone".
  const [time, given, zone] = /^(?:timestamp|datetime)\b(?:\((\d)\))?( with)?/.exec(type) ?? [];
  return time ? Number(given ?? (zone ? 6 : 0)) : undefined;
};
