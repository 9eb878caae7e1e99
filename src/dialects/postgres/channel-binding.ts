import type pg from 'pg';

/**
 * Ends the login unless it uses channel binding. pg uses that where the server offers it, but would go on without.
 * These listeners come before pg's own, so they can refuse before a password is sent.
 */
export function insistOnChannelBinding(connection: pg.Connection): void {
  const refuse = (): void =>
    void connection.stream.destroy(new Error('the server does not offer the channel_binding that the URL requires'));
  let isBound = false;
  connection
    .on(
      'authenticationSASL',
      ({ mechanisms }: { mechanisms: string[] }) => (isBound = mechanisms.includes('SCRAM-SHA-256-PLUS')) || refuse(),
    )
    .on('authenticationOk', () => isBound || refuse())
    .on('authenticationMD5Password', refuse)
    .on('authenticationCleartextPassword', refuse);
}
