import type { Dialect } from '../base/dialect';
import { spansOf } from './spans';

export const HIDDEN = '***';

// Each of these is matched against the code that stands before a literal, as it is shown.
const SIZED_TYPE =
  'n?(?:var)?char|character|varying|(?:var)?binary|(?:var)?bit|numeric|decimal|dec|float|double|real|(?:tiny|small|medium|big)?int|integer|time(?:stamp)?(?:tz)?|datetime|interval|text|blob|vector';
const BEFORE_SIZE = new RegExp(String.raw`\b(?:${SIZED_TYPE}) ?\(\s*(?:\d+\s*,\s*)?$`, 'i');
const BEFORE_NAME =
  /\b(?:(?:(?:next|curr|set)val|to_reg\w+|pg_get_serial_sequence)\s*\(|language|collate|(?:add|rename) value(?: if not exists)?)\s*$/i;
const BEFORE_LABELS = /\benum\s*\(\s*$/i;
const BEFORE_BODY = /\b(?:do|as|plpgsql)\s*$/i;
const AFTER_NAME = /^\s*::\s*reg(?:class|type|proc\w*|namespace)\b/i;
// In other languages a string can stand in double quotes, and would pass for a name.
const OTHER_LANGUAGE = /\blanguage\s+['"]?(?!(?:plpg)?sql\b)\w/i;
const LOOK_BACK = 60;

const NUMBER = /(?<![\w$@\x80-\uffff])(?:0[xob][\da-f_]+|\d[\d_]*(?:\.[\d_]*)?(?:e[+-]?\d+)?)(?![\w$\x80-\uffff])/gi;
const QUOTE_IN_WORD =
  /^(?!(?:and|or|as|from|where)\b)[\p{L}\d]|^\s+\p{L}[^,()=]*(?<!\b(?:[enxb]|u&|_\w+|as|and|or|then|else|like|escape|date|timestamp|interval|comment|default|is|to|by|password|zone|when|exception|notice|execute))(?<=[\p{L}\d.])$/iu;

/**
 * Hides a statement's strings, numbers and comments. All that stays is what stands for a name, a size or an enum's label.
 * It reads only the quotes, since the text may be one that no parser takes, or be cut short.
 * @param hidden gets each string's content.
 */
export function maskSql(sql: string, dialect: Dialect, hidden?: Set<string>): string {
  const readsBodies = !OTHER_LANGUAGE.test(sql);
  const mask = (text: string): string => {
    let [shown, at, afterFirstString, isInLabels] = ['', 0, -1, false];
    const before = (): string => shown.slice(-LOOK_BACK);
    const showCode = (code: string): void => {
      const start = before();
      shown += code.replace(NUMBER, (number, offset: number) => {
        const lead = (start + code.slice(Math.max(offset - LOOK_BACK, 0), offset)).slice(-LOOK_BACK);
        return BEFORE_SIZE.test(lead) ? number : HIDDEN;
      });
    };

    for (const { kind, start, end } of spansOf(text, dialect)) {
      const [code, span] = [text.slice(at, start), text.slice(start, end)];
      // After an apostrophe that was not doubled, what looks like code is somebody's data.
      if (kind === 'string' && shown.endsWith("'") && QUOTE_IN_WORD.test(code)) return `${shown} ...`;
      showCode(code);
      at = end;
      if (kind === 'name') shown += span;
      if (kind !== 'string') continue;

      const [, tag, content = '', closing] = /^(?:(\$.*?\$)|e?.)([^]*?)(\1|['"])?$/i.exec(span)!;
      isInLabels = BEFORE_LABELS.test(before()) || (isInLabels && code.trim() === ',');
      if (tag && readsBodies && BEFORE_BODY.test(before()) && /;|\bselect\b/i.test(content)) {
        shown += tag + mask(content) + tag;
      } else if (
        closing &&
        (isInLabels || BEFORE_NAME.test(before()) || AFTER_NAME.test(text.slice(end, end + LOOK_BACK)))
      ) {
        shown += span;
      } else {
        hidden?.add(content).add(content.replace(/\\(.)|(')'/g, '$1$2'));
        shown += `'${HIDDEN}'`;
        if (afterFirstString < 0) afterFirstString = shown.length;
        // With a quote too many or too few, the strings after the first may have been taken for code.
        if (!closing) return `${shown.slice(0, afterFirstString)} ...`;
      }
    }
    showCode(text.slice(at));
    return shown;
  };
  return mask(sql).trim();
}

export function hasLiterals(sql: string, dialect: Dialect): boolean {
  return maskSql(sql, dialect) !== sql.trim();
}
