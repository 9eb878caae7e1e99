import type { Dialect } from '../base/dialect';
import { spansOf } from './spans';

const SPEAKS_OF_SECRET = /passw|pwd|secret|identif(?:ied|y)\s|credential/i;
const WRITES_ROWS =
  /\b(?:(?:insert|replace|merge)\b[^;]{0,40}?\binto|(?<!\b(?:on|for|of|or)\s)update\s[^;]{1,300}?\bset|delete\s+from)\b/i;

const QUOTE_IN_WORD =
  /^(?!(?:and|or|as|from|where)\b)[\p{L}\d]|^\s+\p{L}[^,()=]*(?<!\b(?:[enxb]|u&|_\w+|as|and|or|then|else|like|escape|date|timestamp|interval))(?<=[\p{L}\d.])$/iu;

export function mayHoldSecret(sql: string): boolean {
  return SPEAKS_OF_SECRET.test(sql);
}

/**
 * Hides the strings of a statement that writes rows or speaks of a password.
 * @param hidden gets each string's content.
 */
export function maskSql(sql: string, dialect: Dialect, hidden?: Set<string>): string {
  if (!mayHoldSecret(sql) && !WRITES_ROWS.test(sql)) return sql;
  const mask = (text: string): string => {
    let [masked, at] = ['', 0];
    for (const { kind, start, end } of spansOf(text, dialect)) {
      if (kind !== 'string') continue;
      // After an apostrophe that was not doubled, what looks like code is somebody's data.
      if (at > 0 && QUOTE_IN_WORD.test(text.slice(at, start))) return `${masked} ...`;
      const [, tag, content = ''] = /^(?:(\$.*?\$)|e?.)([^]*?)(?:\1|['"])?$/i.exec(text.slice(start, end))!;
      // A block's or routine's body is code, with strings of its own.
      const isBody =
        tag &&
        /\b(?:do|as|plpgsql)\s*$/i.test(text.slice(Math.max(start - 40, 0), start)) &&
        /;|\bselect\b/i.test(content);
      if (!isBody) hidden?.add(content).add(content.replace(/\\(.)|(')'/g, '$1$2'));
      masked += text.slice(at, start) + (isBody ? tag + mask(content) + tag : "'***'");
      at = end;
    }
    return masked + text.slice(at);
  };
  return mask(sql);
}
