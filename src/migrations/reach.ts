export { tokensOf, usesModuleSyntax } from './script-tokens';
