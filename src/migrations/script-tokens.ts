import { acorn } from './parsers';

/** A text's tokens, without comments and blanks. It need not be JavaScript: TypeScript and JSON are read so too. */
export function tokensOf(text: string): string[] {
  const { tokenizer } = acorn();
  const tokens: string[] = [];
  for (let rest = text; rest;) {
    let done = 0;
    try {
      for (const { start, end } of tokenizer(rest, { ecmaVersion: 'latest' })) {
        tokens.push(rest.slice(start, end));
        done = end;
      }
      break;
    } catch (error) {
      // What JavaScript has no token for, such as a decorator's "@", becomes a token of one character.
      const at = Math.max(done, (error as { pos?: number }).pos ?? done);
      tokens.push(rest.charAt(at));
      rest = rest.slice(at + 1);
    }
  }
  return tokens;
}

export function usesModuleSyntax(tokens: string[]): boolean {
  const isKeyword = (token: string, at: number): boolean =>
    (token === 'import' || token === 'export') && tokens[at - 1] !== '.' && !/^[(:]$/.test(tokens[at + 1] ?? '');
  return tokens.some(isKeyword);
}
