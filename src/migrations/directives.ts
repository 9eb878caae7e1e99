// Comments such as `// lockstep:post-deploy`. They are read from the text, so they work in every format, and a command
// that loads no file can still see them. A string on a line of its own counts too, since a compiler may drop a comment.

const DIRECTIVE =
  /(?:\/\/|\*|--|#|^[ \t]*(['"]))[ \t]*lockstep:[ \t]*(post[-_ ]?deploy(?:ment)?|needs)(?![\w-]):?(.*)/im;
const NEAR_MISS =
  /lockstep(?::[ \t]*(?:post|need\b|needs\b|[\w-]*deploy)|[ _-](?:post[-_ ]?deploy|needs:?[ \t]+\d))[\w-]*/i;

export interface Directives {
  /** Whether the file waits until the rollout is over. */
  isPostDeploy?: boolean;
  /** The migrations that must be applied before it, as the file spells them. */
  needs?: string[];
  /** Whether a directive is written as a comment, which a compiler may drop, rather than as a string. */
  hasDirectiveComment?: boolean;
  /** Text that looks like a directive but is not a valid one, such as "lockstep post-deploy". */
  unclearDirective?: string;
}

export function directivesIn(lines: string[]): Directives {
  const directives: Directives = {};
  for (const line of lines) {
    const [, quote, word, rest = ''] = DIRECTIVE.exec(line) ?? [];
    // After a valid directive, the rest of the line is searched, so that a second one on the same line is reported.
    const unclear = NEAR_MISS.exec(word ? rest : line)?.[0];
    if (unclear) directives.unclearDirective = unclear;
    if (word && !quote) directives.hasDirectiveComment = true;
    if (word?.toLowerCase() === 'needs') {
      // All the rest of the line is names. A stray word or comma gives one that no migration has, and so is reported.
      const names = rest
        .replace(/\*\/.*/, '')
        .trim()
        .split(/\s*,\s*|\s+/);
      (directives.needs ??= []).push(...names.map((name) => name.replace(/^['"`]|['"`.;]+$/g, '')));
    } else if (word) directives.isPostDeploy = true;
  }
  return directives;
}
