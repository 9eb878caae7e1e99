import type { Dialect } from '../base/dialect';
import { spansOf } from './spans';

export const HIDDEN = '***';

// The BEFORE_ patterns are matched against the masked text that comes before a literal.
const SIZED_TYPE =
  'n?(?:var)?char|character|varying|(?:var)?binary|(?:var)?bit|numeric|decimal|dec|float|double|real|(?:tiny|small|medium|big)?int|integer|time(?:stamp)?(?:tz)?|datetime|interval|text|blob|vector';
const BEFORE_SIZE = new RegExp(String.raw`\b(?:${SIZED_TYPE}) ?\(\s*(?:\d+\s*,\s*)?$`, 'i');
const BEFORE_NAME =
  /\b(?:(?:(?:next|curr|set)val|to_reg\w+|pg_get_serial_sequence)\s*\(|language|collate|(?:add|rename) value(?: if not exists)?)\s*$/i;
const BEFORE_LABELS = /\benum\s*\(\s*$/i;
const BEFORE_BODY = /\b(?:do|as|plpgsql)\s*$/i;
const AFTER_NAME = /^\s*::\s*reg(?:class|type|proc\w*|namespace)\b/i;
// In a routine in another language, such as Python, a string can stand in double quotes and would be shown as if it
// were a name. So such a body is hidden whole.
const OTHER_LANGUAGE = /\blanguage\s+['"]?(?!(?:plpg)?sql\b)\w/i;
const LOOK_BACK = 60;

const NUMBER = /(?<![\w$@\x80-\uffff])(?:0[xob][\da-f_]+|\d[\d_]*(?:\.[\d_]*)?(?:e[+-]?\d+)?)(?![\w$\x80-\uffff])/gi;
const QUOTE_IN_WORD =
  /^(?!(?:and|or|as|from|where)\b)[\p{L}\d]|^\s+\p{L}[^,()=]*(?<!\b(?:[enxb]|u&|_\w+|as|and|or|then|else|i?like|regexp|from|between|select|return|perform|using|separator|escape|date|timestamp|interval|comment|default|is|to|by|password|zone|when|exception|notice|execute))(?<=[\p{L}\d.])$/iu;

/** The masked text so far. Its end is kept apart, since slicing a growing string would copy all of it each time. */
class Shown {
  readonly pieces: string[] = [];
  end = '';

  add(piece: string): void {
    this.pieces.push(piece);
    this.end = (this.end + piece.slice(-LOOK_BACK)).slice(-LOOK_BACK);
  }

  addCode(code: string): void {
    let at = 0;
    for (const { 0: number, index } of code.matchAll(NUMBER)) {
      this.add(code.slice(at, index));
      this.add(BEFORE_SIZE.test(this.end) ? number : HIDDEN);
      at = index + number.length;
    }
    this.add(code.slice(at));
  }

  cutAfter(pieces: number): string {
    return `${this.pieces.slice(0, pieces).join('')} ...`;
  }
}

/**
 * Hides a statement's strings, numbers and comments, except for literals that are a name, a type's size or an enum's
 * label. It goes by the quotes alone, since the text may be cut short, or be one that no parser accepts.
 * @param hidden collects the content of each string that is hidden.
 */
export function maskSql(sql: string, dialect: Dialect, hidden?: Set<string>): string {
  const shown = new Shown();
  const readsBodies = !OTHER_LANGUAGE.test(sql);
  let [at, upToFirstString, isInLabels] = [0, 0, false];
  for (const { kind, start, end } of spansOf(sql, dialect)) {
    const [code, span] = [sql.slice(at, start), sql.slice(start, end)];
    // An apostrophe that was not doubled, as in 'O'Brien', ends its string early. What follows looks like code but is
    // somebody's data, so the text is cut off there.
    if (kind === 'string' && shown.end.endsWith("'") && QUOTE_IN_WORD.test(code)) return shown.cutAfter(Infinity);
    shown.addCode(code);
    at = end;
    if (kind === 'name') shown.add(span);
    if (kind !== 'string') continue;

    const [, tag, content = '', closing] = /^(?:(\$.*?\$)|e?.)([^]*?)(\1|['"])?$/i.exec(span)!;
    isInLabels = BEFORE_LABELS.test(shown.end) || (isInLabels && code.trim() === ',');
    const isName = BEFORE_NAME.test(shown.end) || AFTER_NAME.test(sql.slice(end, end + LOOK_BACK));
    if (tag && readsBodies && BEFORE_BODY.test(shown.end) && /;|\bselect\b/i.test(content)) {
      shown.add(`${tag} ${maskSql(content, dialect, hidden)} ${tag}`);
    } else if (closing && (isInLabels || isName)) {
      shown.add(span);
    } else {
      hidden?.add(content).add(content.replace(/\\(.)|(')'/g, '$1$2'));
      shown.add(`'${HIDDEN}'`);
      upToFirstString ||= shown.pieces.length;
      // A string that is never closed means that there is a quote too many or too few. Any value after the first string
      // may then have been taken for code, so the text is cut off after that string.
      if (!closing) return shown.cutAfter(upToFirstString);
    }
  }
  shown.addCode(sql.slice(at));
  return shown.pieces.join('').trim();
}

/** Whether it has anything that `maskSql` would hide. */
export function hasLiterals(sql: string, dialect: Dialect): boolean {
  return maskSql(sql, dialect) !== sql.trim();
}
