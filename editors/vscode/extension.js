const { LanguageClient } = require("vscode-languageclient/node");

const client = new LanguageClient(
  "thiele",
  { command: "thiele", args: ["lsp"] },
  { documentSelector: [{ scheme: "file", language: "thiele" }] },
);

exports.activate = () => client.start();
exports.deactivate = () => client.stop();
