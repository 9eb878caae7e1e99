import type { Dialect } from '../base/dialect';

export interface SqlPart {
  text: string;
  line: number;
  /** The text in lower case, with comments gone and strings and quoted names emptied: safe to match words in. */
  code: string;
}

// An unclosed quote or comment runs to the end, and the server reports it.
const escapable = (quote: string): string =>
  String.raw`${quote}[^${quote}\\]*(?:(?:\\[^]|${quote}${quote})[^${quote}\\]*)*${quote}?`;
const WORD = String.raw`[a-z_\x80-\uffff][\w\x80-\uffff]*`;

// Each pattern's groups: blank or comment, string, quoted name. Anything else is a word or one character.
const TOKEN: Record<Dialect, string> = {
  postgres: String.raw`(\s+|--.*|/\*)|(e${escapable("'")}|'[^']*'?|\$((?:${WORD})?)\$[^]*?(?:\$\3\$|$))|("[^"]*"?)|${WORD}[\w$]*|[^]`,
  mysql: String.raw`(\s+|--(?=\s|$).*|#.*|/\*(?!m?!)[^]*?(?:\*/|$))|(${escapable("'")}|${escapable('"')})()|(\x60[^\x60]*\x60?)|/\*m?!\d*|${WORD}|[^]`,
};
const PATTERNS = { postgres: new RegExp(TOKEN.postgres, 'iy'), mysql: new RegExp(TOKEN.mysql, 'iy') };
const DELIMITER_COMMAND = /delimiter[ \t]+(\S+).*/iy;
const ROUTINE =
  /^(?:create (?:or replace )?(?:definer ?= ?\S+ )?(?:aggregate )?(?:function|procedure|trigger|event)\b|begin not atomic)/;
const BLOCK_WORDS = new Set(['begin', 'case', 'end']);
// MySQL lets a column be named begin or end.
const IS_ASSIGNED = /\s*=/y;
const ENDS_NO_BLOCK = /\s+(?:if|loop|while|repeat|for)\b/iy;

/** Cuts SQL into statements. It knows quotes, comments, routine bodies and the mysql client's DELIMITER. */
export function splitSql(sql: string, dialect: Dialect): SqlPart[] {
  const parts: SqlPart[] = [];
  let delimiter = ';';
  let [at, start, depth, line, counted] = [0, 0, 0, 1, 0];
  let code: string[] = [];

  const matchAt = (pattern: RegExp): RegExpExecArray | null => {
    pattern.lastIndex = at;
    return pattern.exec(sql);
  };
  const endStatement = (): void => {
    if (code.length === 0) return;
    for (; counted < start; counted++) if (sql[counted] === '\n') line++;
    parts.push({ text: sql.slice(start, at).trimEnd(), line, code: code.join('').trimEnd() });
    [code, depth] = [[], 0];
  };

  while (at < sql.length) {
    const command = dialect === 'mysql' && code.length === 0 && matchAt(DELIMITER_COMMAND);
    if (command) {
      delimiter = command[1]!;
      at += command[0].length;
      continue;
    }
    if (sql.startsWith(delimiter, at) && (depth <= 0 || delimiter !== ';')) {
      endStatement();
      at += delimiter.length;
      continue;
    }

    const [token, blank, string, , quotedName] = matchAt(PATTERNS[dialect])!;
    if (code.length === 0) start = at;
    at = blank === '/*' && dialect === 'postgres' ? endOfNestedComment(sql, at) : at + token.length;
    if (blank) {
      if (code.length && code.at(-1) !== ' ') code.push(' ');
    } else if (string || quotedName) {
      code.push(string ? "''" : '"_"');
    } else {
      const word = token.toLowerCase();
      const isKeyword = BLOCK_WORDS.has(word) && code.at(-1) !== '.' && !(dialect === 'mysql' && matchAt(IS_ASSIGNED));
      if (word === '(') depth++;
      else if (word === ')') depth--;
      else if (word === 'atomic' && code.join('') === 'begin not ') depth++;
      else if (isKeyword && ROUTINE.test(code.slice(0, 40).join(''))) {
        if (word === 'end') depth -= matchAt(ENDS_NO_BLOCK) ? 0 : 1;
        else if (code.at(-2) !== 'end') depth++;
      }
      // The server runs what stands in /*! … */, so only the opening is dropped.
      code.push(word.startsWith('/*') ? '' : word);
    }
  }
  endStatement();
  return parts.map((part) => ({ ...part, code: part.code.trimStart() }));
}

function endOfNestedComment(sql: string, start: number): number {
  const edge = /\/\*|\*\//g;
  edge.lastIndex = start;
  let depth = 0;
  for (let match = edge.exec(sql); match; match = edge.exec(sql)) {
    depth += match[0] === '/*' ? 1 : -1;
    if (depth === 0) return edge.lastIndex;
  }
  return sql.length;
}
