import { expect } from 'chai';
import { Client } from 'pg';
import { PostgresStore, schemaSql } from 'routing-controllers-jwt/postgres';
import { storeContract } from 'routing-controllers-jwt/testing';
import { codeOf, createAuth, rejection, times } from '../support/app';
import { afterTest } from '../support/cleanup';
import { appPool, postgresUrl, query, startPgBouncer } from '../support/postgres';
import { exercise, expectNoSecretIn } from '../support/stored-bytes';

const authOn = (options) => createAuth({ store: new PostgresStore(options) }).auth;
const as = (role, url) => url.replace('admin@', `${role}@`);
const tablesOf = async (url) =>
  (await query(url, `SELECT schemaname || '.' || tablename AS name FROM pg_tables WHERE tablename LIKE 'rcjwt%'`))
    .map(({ name }) => name)
    .sort();
const TABLES = ['attempts', 'revocations', 'sessions', 'version'];

async function passesContract(options) {
  for (const { run } of storeContract(() => new PostgresStore(options))) await run();
}

describe('PostgresStore', () => {
  it('takes one URL or one pool, and never quotes the URL', async function () {
    const url = await postgresUrl(this);
    const wrong = [
      [{}, 'either'],
      [{ url: undefined }, 'either'],
      [{ url, pool: appPool(url) }, 'either'],
      [{ url: 'mysql://a:hunter2@127.0.0.1/b' }, 'postgres://'],
      [{ url: 'postgres://a:hunter2#@127.0.0.1/b' }, 'percent-encoded'],
      [{ pool: new Client(url) }, 'a single Client'],
      [{ url, schema: '' }, '"schema"'],
      [{ url, schema: 'é'.repeat(32) }, '63 bytes'],
    ];
    for (const [options, cause] of wrong) {
      expect(() => new PostgresStore(options))
        .to.throw(TypeError, cause)
        .with.property('message')
        .not.include('hunter2');
    }
  });

  it('lets many start at once on an empty database', async function () {
    const url = await postgresUrl(this);
    const pairs = await times(20, () => authOn({ url, schema: 'auth' }).sessions.start('ada'));
    expect(await authOn({ url, schema: 'auth' }).sessions.list('ada')).to.have.length(pairs.length);
    expect(await tablesOf(url)).to.eql(TABLES.map((name) => `auth.rcjwt_${name}`));
  });

  it('takes any name as a schema, and keeps schemas apart', async function () {
    const url = await postgresUrl(this);
    for (const schema of ['My Auth', `a"; DROP SCHEMA public; --`, `$q$'\\$qq$ $1 $q`]) {
      const auth = authOn({ url, schema });
      await auth.sessions.start('ada');
      expect(await auth.sessions.list('ada')).to.have.length(1);
      expect(await tablesOf(url)).to.include(`${schema}.rcjwt_sessions`);
    }
  });

  it('works for a role that may not create tables, once the exported SQL has run', async function () {
    const url = await postgresUrl(this);
    await query(url, 'CREATE ROLE limited LOGIN');
    const auth = authOn({ url: as('limited', url), schema: 'auth' });
    expect((await rejection(auth.sessions.start('ada'))).cause.message).to.include('schemaSql()');

    await query(url, schemaSql('auth') + schemaSql('auth'));
    await query(url, 'GRANT USAGE ON SCHEMA auth TO limited');
    await query(url, 'GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA auth TO limited');
    await auth.sessions.start('ada');
    await passesContract({ url: as('limited', url), schema: 'auth' });
  });

  it('creates its tables in a schema that the role owns, with no right on the database', async function () {
    const url = await postgresUrl(this);
    await query(url, 'CREATE ROLE tenant LOGIN; CREATE SCHEMA own AUTHORIZATION tenant');
    await authOn({ url: as('tenant', url), schema: 'own' }).sessions.start('ada');
    expect(await tablesOf(url)).to.eql(TABLES.map((name) => `own.rcjwt_${name}`));
  });

  it('keeps its tables from the roles of Supabase’s public API', async function () {
    const url = await postgresUrl(this);
    await query(url, 'CREATE ROLE anon LOGIN; CREATE ROLE authenticated LOGIN');
    await query(url, 'ALTER DEFAULT PRIVILEGES IN SCHEMA public GRANT ALL ON TABLES TO anon, authenticated');
    await authOn({ url }).sessions.start('ada');
    for (const role of ['anon', 'authenticated']) {
      for (const table of TABLES) expect(await codeOf(query(as(role, url), `TABLE rcjwt_${table}`))).to.equal('42501');
    }
  });

  it('refuses to serve when row-level security hides its rows', async function () {
    const url = await postgresUrl(this);
    const owner = authOn({ url });
    const { accessToken } = await owner.sessions.start('ada');
    await owner.revoke(accessToken);
    await query(url, 'CREATE ROLE blind LOGIN; GRANT ALL ON ALL TABLES IN SCHEMA public TO blind');
    for (const table of TABLES) await query(url, `ALTER TABLE rcjwt_${table} ENABLE ROW LEVEL SECURITY`);
    const error = await rejection(authOn({ url: as('blind', url) }).verify(accessToken));
    expect([error.code, error.cause.message]).to.satisfy(
      ([code, cause]) => code === 'AUTH_UNAVAILABLE' && cause.includes('row-level security'),
    );
  });

  it('passes the contract behind PgBouncer in transaction mode', async function () {
    await passesContract({ url: await startPgBouncer(this, await postgresUrl(this)) });
  });

  it('passes the contract under a collation that sorts otherwise, in an encoding that lacks characters', async function () {
    // Danish sorts 'aa' last, and `kn` sorts digits as numbers.
    const settings = `TEMPLATE template0 ENCODING 'LATIN1' LOCALE_PROVIDER icu ICU_LOCALE 'da-u-kn'`;
    const url = await postgresUrl(this, settings);
    await passesContract({ url });
    const store = new PostgresStore({ url });
    afterTest(() => store.close());
    await store.endAllSessions('owner', 'ab', 0);
    await store.endAllSessions('owner', 'aa', 0);
    const queries = ['aa', 'ab'].map((stamp) => ({ owner: 'owner', tokenId: 't', stamp }));
    expect(await store.areRevoked(queries)).to.eql([true, false]);
    const session = { owner: 'o', id: 'i', digest: 'd', data: '%0041 \0 \ud800 😀', keepUntil: 1, revokeUntil: 1 };
    await store.createSession(session);
    expect(await store.getSession('o', 'i')).to.eql(session);
  });

  it('passes the contract on the app’s pool, whatever the app has set, and leaves it open and as it was', async function () {
    const options = '-c search_path=nowhere -c default_transaction_isolation=serializable -c statement_timeout=4321';
    const types = { getTypeParser: () => (value) => ({ parsed: String(value) }) };
    const pool = appPool(await postgresUrl(this), { max: 1, binary: true, options, types });
    await passesContract({ pool });
    expect((await pool.query('SHOW statement_timeout')).rows).to.eql([{ statement_timeout: { parsed: '4321ms' } }]);
    expect(pool.listenerCount('error')).to.equal(0);
  });

  it('stores no refresh token', async function () {
    const url = await postgresUrl(this);
    const tokens = await exercise(createAuth({ store: new PostgresStore({ url }), sessions: { reuseGrace: 10 } }).auth);
    const rows = await Promise.all(TABLES.map((table) => query(url, `TABLE rcjwt_${table}`)));
    expectNoSecretIn(Buffer.from(JSON.stringify(rows)), tokens);
  });

  it('refuses a newer format, and leaves it untouched', async function () {
    const url = await postgresUrl(this);
    await query(url, 'CREATE TABLE rcjwt_version (version integer); INSERT INTO rcjwt_version VALUES (1), (2)');
    expect((await rejection(authOn({ url }).sessions.start('ada'))).cause.message).to.include('format version 2');
    expect(await tablesOf(url)).to.eql(['public.rcjwt_version']);
  });
});
