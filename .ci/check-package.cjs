// Uses the package as a newcomer would: installed elsewhere, by the README's own words, with no optional peer.
const assert = require('node:assert/strict');
const { execSync, spawn } = require('node:child_process');
const { once } = require('node:events');
const fs = require('node:fs');
const { createServer } = require('node:net');
const { tmpdir } = require('node:os');
const path = require('node:path');

const root = path.join(__dirname, '..');
const readme = fs.readFileSync(path.join(root, 'README.md'), 'utf8');
const expressGuide = fs.readFileSync(path.join(root, 'docs/express.md'), 'utf8');
const block = (language, page = readme) => new RegExp(`^\`\`\`${language}\\n(.*?)^\`\`\``, 'ms').exec(page)[1];
const run = (cwd, command) => execSync(command, { cwd, stdio: ['ignore', 'inherit', 'inherit'] });

function install(folder, source) {
  fs.mkdirSync(folder);
  fs.writeFileSync(path.join(folder, 'package.json'), '{}');
  fs.writeFileSync(path.join(folder, 'app.ts'), block('ts'));
  fs.writeFileSync(path.join(folder, 'tsconfig.json'), block('json'));
  for (const command of readme.match(/^npm install .*/gm))
    run(folder, command.replace('routing-controllers-jwt', JSON.stringify(source)));
}

async function freePort() {
  const probe = createServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  const { port } = probe.address();
  await once(probe.close(), 'close');
  return port;
}

/** Runs Node with these arguments, and gives `use` its first output and its URL. */
async function withApp(cwd, args, use) {
  const env = { ...process.env, JWT_SECRET: 'x'.repeat(32), PORT: await freePort() };
  const app = spawn(process.execPath, args, { cwd, env, stdio: ['ignore', 'pipe', 'inherit'], timeout: 60_000 });
  try {
    const [output] = await Promise.race([once(app.stdout, 'data'), once(app, 'exit')]);
    await use(output, `http://127.0.0.1:${env.PORT}`);
  } finally {
    app.kill();
  }
}

function tryQuickStart(cwd, ...args) {
  return withApp(cwd, args, async (output) => {
    const [, url, authorization] = /curl (\S+)\/hello -H "Authorization: (.+)"/.exec(output);
    const headers = { authorization };
    assert.deepEqual(await (await fetch(`${url}/hello`, { headers })).json(), { hello: 'ada' });
    assert.equal((await fetch(`${url}/hello`)).status, 401);
    assert.equal((await fetch(`${url}/reports`, { headers })).status, 403);
  });
}

async function tryCookieSession(_output, url) {
  let cookie = '';
  const post = async (route, body) => {
    const response = await fetch(`${url}/auth/${route}`, { method: 'POST', headers: { cookie }, body });
    assert.equal(response.status, 200);
    return response.headers
      .getSetCookie()
      .map((line) => line.split(';')[0])
      .join('; ');
  };
  const statuses = () =>
    Promise.all(
      ['hello', 'reports'].map(async (route) => (await fetch(`${url}/${route}`, { headers: { cookie } })).status),
    );
  cookie = await post('login', new URLSearchParams({ username: 'ada', password: 'a-long-password' }));
  cookie = await post('refresh');
  assert.deepEqual(await statuses(), [200, 200]);
  await post('logout');
  assert.deepEqual(await statuses(), [401, 401]);
}

async function checkEntries(folder) {
  const load = require('node:module').createRequire(path.join(folder, 'package.json'));
  const openSqlite = () => new (load('routing-controllers-jwt/sqlite').SqliteStore)(path.join(folder, 'auth.db'));
  if (process.getBuiltinModule('node:sqlite')) await openSqlite().close();
  else assert.throws(openSqlite, /npm install sqlite3/);
  const postgres = { url: `postgres://127.0.0.1:${await freePort()}/none` };
  assert.throws(() => new (load('routing-controllers-jwt/postgres').PostgresStore)(postgres), /npm install pg/);
  const url = `redis://127.0.0.1:${await freePort()}`;
  assert.throws(() => new (load('routing-controllers-jwt/redis').RedisStore)({ url }), /npm install ioredis/);

  // Each entry's types must do without the optional peers, and ESM must see the very objects that CommonJS does.
  const entries = ['', '/sqlite', '/postgres', '/redis', '/client', '/openapi', '/testing'].map(
    (entry) => `routing-controllers-jwt${entry}`,
  );
  fs.writeFileSync(
    path.join(folder, 'entries.mts'),
    entries.map((entry, index) => `export * as e${index} from '${entry}';`).join('\n'),
  );
  run(folder, 'npx tsc --skipLibCheck false');
  const imported = await import(path.join(folder, 'entries.mjs'));
  entries.forEach((entry, index) => {
    for (const [name, value] of Object.entries(load(entry))) assert.equal(imported[`e${index}`][name], value, name);
  });
}

/** The README's controller with the one change that Express needs, and the Express guide's file with cookies. */
async function tryOnExpress(folder, version) {
  run(folder, `npm install express@${version} @types/express@${version}`);
  const code = block('ts').replace('auth.createKoaServer', 'forExpress(auth).createExpressServer');
  fs.writeFileSync(
    path.join(folder, 'app.ts'),
    `import { forExpress } from 'routing-controllers-jwt/express';\n${code}`,
  );
  fs.writeFileSync(
    path.join(folder, 'guide.ts'),
    block('ts', expressGuide).replace('routes:', 'cookies: true, routes:'),
  );
  run(folder, 'npx tsc --skipLibCheck false');
  await tryQuickStart(folder, 'app.js');
  await withApp(folder, ['guide.js'], tryCookieSession);
  console.log(`The quick start and the guide work on Express ${version}`);
}

async function main(scratch) {
  run(root, `npm pack --silent --pack-destination "${scratch}"`);
  const tarball = path.join(scratch, fs.readdirSync(scratch)[0]);
  run(root, `npx publint --strict "${tarball}" && npx attw "${tarball}"`);

  const packed = path.join(scratch, 'packed');
  install(packed, tarball);
  for (const type of ['commonjs', 'module']) {
    run(packed, `npm pkg set type=${type} && npx tsc`);
    await tryQuickStart(packed, 'app.js');
    await tryQuickStart(packed, '--import', 'tsx', 'app.ts');
    console.log(`The quick start works as ${type}, by tsc and by tsx`);
  }
  await checkEntries(packed);
  for (const version of [4, 5]) await tryOnExpress(packed, version);

  const fromGit = path.join(scratch, 'from-git');
  install(fromGit, `git+file://${root}`);
  await tryQuickStart(fromGit, '--import', 'tsx', 'app.ts');
  console.log('The last commit installs from a git URL');
}

const scratch = fs.mkdtempSync(path.join(tmpdir(), 'rcjwt-package-'));
main(scratch).finally(() => fs.rmSync(scratch, { recursive: true }));
