import { run } from './run';
import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import { createApp } from '../app';
import { httpUrl } from '../config';
import { migrate } from '../migrate';
import { addSampleWidgets } from '../widgets/samples';

run(async (config, database) => {
  if ((await migrate(database, 'up')).includes('002-widgets.up.sql')) await addSampleWidgets(database);
  const { app, auth } = await createApp(config, database);
  const server = app.listen(config.port, config.host);
  await once(server, 'listening');

  const url = httpUrl(config.host, (server.address() as AddressInfo).port);
  console.log(`Listening on ${url}

Open ${url} for the page, or ${url}/docs for the API explorer. Or try:

  curl ${url}/auth/register -d email=you@example.com -d password=a-long-password
  curl ${url}/auth/login -d email=you@example.com -d password=a-long-password
  curl ${url}/me -H "Authorization: Bearer <access_token>"
  curl ${url}/auth/refresh -d refresh_token=<refresh_token>
  npm run admin -- you@example.com
`);

  await Promise.race([once(process, 'SIGINT'), once(process, 'SIGTERM')]);
  // Requests under way get a moment to finish.
  setTimeout(() => server.closeAllConnections(), 3000).unref();
  await once(server.close(), 'close');
  await auth.close();
});
