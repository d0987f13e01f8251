global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [rules.yml]

scrape_configs:
  - job_name: clubchapo
    authorization: {credentials_file: /run/secrets/clubchapo_token}  # without it there are only totals
    static_configs:
      - targets: ["clubchapo:9464"]
