# Scrapes the pods of deploy/kubernetes through their headless services.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [rules.yml]

scrape_configs:
  - job_name: clubchapo
    # Mount the key `token` of the secret `clubchapo` here. Without it there are only totals.
    authorization: {credentials_file: /run/secrets/clubchapo_token}
    dns_sd_configs:
      - names: [_http._tcp.clubchapo.clubchapo.svc.cluster.local]
  - job_name: clubchapo-alert
    dns_sd_configs:
      - names: [_http._tcp.clubchapo-alert.clubchapo.svc.cluster.local]
