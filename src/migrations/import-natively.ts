/** Node's own `import()`. It is in a string because the compiler turns any other into a `require`. */
// eslint-disable-next-line @typescript-eslint/no-implied-eval
export const importNatively = new Function('url', 'return import(url)') as (url: string) => Promise<unknown>;
