import { spansOf } from '../../sql/spans';

export interface Token {
  /** A word or a symbol in lower case. A quoted name is "`", and a string is "'", so that neither passes for a keyword. */
  key: string;
  /** As written, without its quotes. */
  text: string;
}

// The server runs what stands in /*! … */, so only the marks around it are left out.
const TOKEN = /\/\*m?!\d*|\*\/|@{0,2}[\w$\x80-\uffff]+|:=|\S/gi;

/** The words, names, strings and symbols of MySQL's SQL, without its comments. */
export function tokenize(sql: string): Token[] {
  const tokens: Token[] = [];
  const addCode = (code: string): void => {
    for (const text of code.match(TOKEN) ?? []) {
      if (!text.startsWith('/*') && text !== '*/') tokens.push({ key: text.toLowerCase(), text });
    }
  };
  let at = 0;
  for (const { kind, start, end } of spansOf(sql, 'mysql')) {
    addCode(sql.slice(at, start));
    const text = sql.slice(start + 1, end - 1);
    // Under ANSI_QUOTES a name stands in double quotes, and taking a string for a name does no harm.
    if (kind === 'name' || sql[start] === '"') tokens.push({ key: '`', text: text.replaceAll('``', '`') });
    else if (kind === 'string') tokens.push({ key: "'", text });
    at = end;
  }
  addCode(sql.slice(at));
  return tokens;
}

export function isName(token: Token | undefined): boolean {
  return token !== undefined && /^(?:`|\d*[a-z_$\x80-\uffff])/.test(token.key);
}

/** Cuts at the commas that stand in no brackets. */
export function clausesOf(tokens: Token[]): Token[][] {
  const clauses: Token[][] = [[]];
  let depth = 0;
  for (const token of tokens) {
    depth += Number(token.key === '(') - Number(token.key === ')');
    if (token.key === ',' && depth === 0) clauses.push([]);
    else clauses.at(-1)!.push(token);
  }
  return clauses;
}

/** The keys with a blank between them, for a pattern that spans several tokens. */
export function phraseOf(tokens: Token[]): string {
  return tokens.map(({ key }) => key).join(' ');
}

/** Matches a pattern at the start of the tokens' phrase, and gives the tokens after the match, or undefined if none. */
export function after(pattern: RegExp, tokens: Token[]): Token[] | undefined {
  const start = pattern.exec(`${phraseOf(tokens.slice(0, 40))} `)?.[0];
  return start === undefined ? undefined : tokens.slice(start.split(' ').length - 1);
}
